import { PrismaMariaDb } from '@prisma/adapter-mariadb'
import { mysqlTable, varchar } from 'drizzle-orm/mysql-core'
import { drizzle } from 'drizzle-orm/mysql2'
import knexOf from 'knex'
import { Kysely, MysqlDialect, sql } from 'kysely'
import mysql from 'mysql2'
import { PrismaClient } from 'prisma-on-mysql'
import { DataTypes, Sequelize } from 'sequelize'
import { DataSource, EntitySchema } from 'typeorm'
import { closing, Item } from './libraries'

// As in libraries.ts. `raw` runs a statement, and `goesOnAfterFailure` says that a failed one leaves the transaction standing.

const items = mysqlTable('items', { name: varchar({ length: 50 }) })
const poolOf = (t, settings) => closing(t, mysql.createPool({ ...settings, connectionLimit: 2 }).promise(), 'end')
const nested = db => ({ db, runner: work => db.transaction(work), savepoint: (tx, work) => tx.transaction(work) })

const LIBRARIES = {
  'mysql2 behind a runner' (t, settings) {
    const pool = poolOf(t, settings)
    async function runner (work) {
      const connection = await pool.getConnection()
      try {
        await connection.beginTransaction().then(() => work(connection)).then(() => connection.commit())
      } catch (error) {
        await connection.rollback()
        throw error
      } finally {
        connection.release()
      }
    }
    const write = (tx, name) => (tx === runner ? pool : tx).execute('insert into items values (?)', [name])
    return { db: runner, write, raw: (tx, text) => tx.query(text), commit: tx => tx.commit(), rollback: tx => tx.rollback() }
  },
  Knex (t, settings) {
    const client = class extends require('knex/lib/dialects/mysql2') { _driver () { return mysql } }
    const db = closing(t, knexOf({ client, connection: settings, pool: { min: 0, max: 2 } }), 'destroy')
    return { ...nested(db), write: (tx, name) => tx('items').insert({ name }), raw: (tx, text) => tx.raw(text), commit: tx => tx.commit(), rollback: tx => tx.rollback() }
  },
  Drizzle: (t, settings) => ({ ...nested(drizzle(poolOf(t, settings))), write: (tx, name) => tx.insert(items).values({ name }), raw: (tx, text) => tx.execute(text) }),
  Kysely (t, settings) {
    const db = new Kysely({ dialect: new MysqlDialect({ pool: poolOf(t, settings).pool }) })
    return { db, runner: work => db.transaction().execute(work), write: (tx, name) => tx.insertInto('items').values({ name }).execute(), raw: (tx, text) => sql.raw(text).execute(tx) }
  },
  Prisma (t, settings) {
    const db = closing(t, new PrismaClient({ adapter: new PrismaMariaDb({ ...settings, connectionLimit: 2 }) }), '$disconnect')
    const write = (tx, name) => tx.items.createMany({ data: { name } })
    return { db, runner: work => db.$transaction(work), write, raw: (tx, text) => tx.$executeRawUnsafe(text), savepoint: (tx, work) => tx.$transaction(work) }
  },
  Sequelize (t, { user, ...settings }) {
    const db = closing(t, new Sequelize({ ...settings, username: user, dialect: 'mysql', logging: false, pool: { max: 2 } }), 'close')
    const model = db.define('item', { name: { type: DataTypes.STRING, primaryKey: true } }, { timestamps: false })
    return {
      db,
      runner: work => db.transaction(work),
      write: (tx, name) => model.create({ name }, { transaction: tx === db ? undefined : tx }),
      raw: (transaction, text) => db.query(text, { transaction }),
      commit: tx => tx.commit(),
      rollback: tx => tx.rollback(),
      refusal: /has been called on this transaction/
    }
  },
  async TypeORM (t, { user, ...settings }) {
    const entities = [new EntitySchema({ name: 'Item', target: Item, tableName: 'items', columns: { name: { type: 'varchar', primary: true } } })]
    const db = closing(t, await new DataSource({ ...settings, type: 'mysql', username: user, poolSize: 2, entities }).initialize(), 'destroy')
    return { ...nested(db), write: (tx, name) => tx.getRepository(Item).insert({ name }), raw: (tx, text) => tx.query(text), commit: tx => tx.queryRunner.commitTransaction() }
  }
}

export const ON_MYSQL = Object.fromEntries(Object.entries(LIBRARIES).map(([name, open]) =>
  [name, async (t, settings) => ({ ...await open(t, settings), goesOnAfterFailure: true })]))
