import { PrismaPg } from '@prisma/adapter-pg'
import { PrismaClient } from '@prisma/client'
import { drizzle } from 'drizzle-orm/node-postgres'
import { pgTable, text } from 'drizzle-orm/pg-core'
import { drizzle as drizzleOnPostgresJs } from 'drizzle-orm/postgres-js'
import knexOf from 'knex'
import { CamelCasePlugin, Kysely, ParseJSONResultsPlugin, PostgresDialect } from 'kysely'
import mongoose from 'mongoose'
import pg from 'pg'
import postgres from 'postgres'
import { DataTypes, Sequelize } from 'sequelize'
import { DataSource, EntitySchema } from 'typeorm'

// Each library on a table `items` whose `name` is unique. `write` takes a transaction or the database itself.
// `commit` and `rollback` are the library's own, and `probes` is how many statements it needs to show that nothing has failed.

export const ITEMS = 'create table items (name text unique)'

export class Item {
  toJSON () { return { shown: this.name } }
}

export const closing = (t, db, close) => { t.teardown(() => db[close]()); return db }
const poolOf = (t, settings) => closing(t, new pg.Pool({ ...settings, max: 2 }), 'end')
const sqlOf = (t, settings) => closing(t, postgres({ ...settings, max: 2, fetch_types: false }), 'end')
const byMethods = { commit: tx => tx.commit(), rollback: tx => tx.rollback() }
const byStatements = run => ({ commit: tx => run(tx, 'COMMIT'), rollback: tx => run(tx, 'rollback;') })
const items = pgTable('items', { name: text() })
const drizzled = db => ({ db, runner: work => db.transaction(work), write: (tx, name) => tx.insert(items).values({ name }), savepoint: (tx, work) => tx.transaction(work), ...byStatements((tx, text) => tx.execute(text)) })

export const ON_POSTGRES = {
  'node-postgres': (t, settings) => ({ db: poolOf(t, settings), write: (tx, name) => tx.query('insert into items values ($1)', [name]), ...byStatements((tx, text) => tx.query(text)) }),
  Knex (t, settings) {
    const db = closing(t, knexOf({ client: 'pg', connection: settings, pool: { min: 0, max: 2 } }), 'destroy')
    return { db, runner: work => db.transaction(work), write: (tx, name) => tx('items').insert({ name }), savepoint: (tx, work) => tx.transaction(work), ...byMethods }
  },
  Drizzle (t, settings) {
    const pool = poolOf(t, settings)
    return { ...drizzled(drizzle(pool)), pool }
  },
  'Drizzle on postgres.js': (t, settings) => drizzled(drizzleOnPostgresJs(sqlOf(t, settings))),
  Kysely (t, settings) {
    const pool = poolOf(t, settings)
    const db = new Kysely({ dialect: new PostgresDialect({ pool }), plugins: [new CamelCasePlugin(), new ParseJSONResultsPlugin()] })
    return { db, pool, runner: work => db.transaction().execute(work), write: (tx, name) => tx.insertInto('items').values({ name }).execute() }
  },
  'postgres.js' (t, settings) {
    const db = sqlOf(t, settings)
    const write = (sql, name) => sql`insert into ${sql('items')} ${sql({ name })}`
    return { db, runner: work => db.begin(work), write, savepoint: (sql, work) => sql.savepoint(work), commit: sql => sql`commit`, rollback: sql => sql`rollback` }
  },
  Prisma (t, settings) {
    const db = closing(t, new PrismaClient({ adapter: new PrismaPg({ ...settings, max: 2 }) }), '$disconnect')
    return { db, runner: work => db.$transaction(work), write: (tx, name) => tx.items.createMany({ data: { name } }), savepoint: (tx, work) => tx.$transaction(work), probes: 1 }
  },
  Sequelize (t, { user, ...settings }) {
    const db = closing(t, new Sequelize({ ...settings, username: user, dialect: 'postgres', logging: false, pool: { max: 2 } }), 'close')
    const model = db.define('item', { name: { type: DataTypes.TEXT, primaryKey: true } }, { timestamps: false })
    const write = (tx, name) => model.create({ name }, { transaction: tx === db ? undefined : tx })
    return { db, runner: work => db.transaction(work), write, savepoint: (transaction, work) => db.transaction({ transaction }, work), ...byMethods, probes: 1, refusal: /has been called on this transaction/, followsSavepoints: false }
  },
  async TypeORM (t, { user, ...settings }) {
    const entities = [new EntitySchema({ name: 'Item', target: Item, tableName: 'items', columns: { name: { type: 'text', primary: true } } })]
    const db = closing(t, await new DataSource({ ...settings, type: 'postgres', username: user, poolSize: 2, entities }).initialize(), 'destroy')
    return {
      db,
      runner: work => db.transaction(work),
      write: (tx, name) => tx.getRepository(Item).insert({ name }),
      savepoint: (tx, work) => tx.transaction(work),
      commit: tx => tx.queryRunner.commitTransaction(),
      rollback: tx => tx.queryRunner.rollbackTransaction()
    }
  }
}

/** It brings its own database, so it also gives `rows`, which empties the collection. */
export async function onMongoose (t, url, options) {
  const db = closing(t, await mongoose.createConnection(url, options).asPromise(), 'close')
  const model = db.model('Item', new mongoose.Schema({ name: { type: String, unique: true } }))
  await model.init()
  return {
    db,
    runner: work => db.transaction(work),
    rows: async () => { const found = await model.find(); await model.deleteMany(); return found.map(row => row.name).sort() },
    write: (tx, name) => model.create([{ name }], { session: tx === db ? undefined : tx }),
    commit: tx => tx.commitTransaction(),
    rollback: tx => tx.abortTransaction(),
    refusal: /session/i
  }
}
