import knexOf from 'knex'
import { CamelCasePlugin, Kysely, ParseJSONResultsPlugin, PostgresDialect } from 'kysely'
import pg from 'pg'
import postgres from 'postgres'
import { next, previous, prisma6 } from './versions'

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

function drizzled (load, driver, client) {
  const { pgTable, text } = load('drizzle-orm/pg-core')
  const items = pgTable('items', { name: text() })
  const db = load(`drizzle-orm/${driver}`).drizzle({ client })
  return { ...nested(db), pool: client, write: (tx, name) => tx.insert(items).values({ name }), ...byStatements((tx, text) => tx.execute(text)) }
}

export const nested = db => ({ db, runner: work => db.transaction(work), savepoint: (tx, work) => tx.transaction(work) })

export function onPrisma (t, { PrismaClient }, adapter) {
  const db = closing(t, new PrismaClient({ adapter }), '$disconnect')
  return { db, runner: work => db.$transaction(work), write: (tx, name) => tx.items.createMany({ data: { name } }), probes: 1 }
}

export function onSequelize (t, { Sequelize, DataTypes }, options) {
  const db = closing(t, new Sequelize({ logging: false, pool: { max: 2, validate: () => true }, ...options }), 'close')
  const model = db.define('item', { name: { type: DataTypes.STRING, primaryKey: true } }, { timestamps: false })
  const write = (tx, name) => model.create({ name }, { transaction: tx === db ? null : tx })
  const refusal = /has been called on this transaction|mismatching "transaction"/
  return { db, runner: work => db.transaction({ nestMode: 'separate' }, work), write, ...byMethods, probes: 1, refusal, followsSavepoints: false }
}

export async function onTypeorm (t, { DataSource, EntitySchema }, { user, ...settings }) {
  const entities = [new EntitySchema({ name: 'Item', target: Item, tableName: 'items', columns: { name: { type: 'varchar', primary: true } } })]
  const db = closing(t, await new DataSource({ ...settings, username: user, poolSize: 2, entities }).initialize(), 'destroy')
  return {
    ...nested(db),
    write: (tx, name) => tx.getRepository(Item).insert({ name }),
    commit: tx => tx.queryRunner.commitTransaction(),
    rollback: tx => tx.queryRunner.rollbackTransaction()
  }
}

export const ON_POSTGRES = {
  'node-postgres': (t, settings) => ({
    db: poolOf(t, settings),
    write: (tx, name) => tx.query('insert into items values ($1)', [name]),
    ...byStatements((tx, text) => tx.query(text))
  }),
  Knex (t, settings) {
    const db = closing(t, knexOf({ client: 'pg', connection: settings, pool: { min: 0, max: 2 } }), 'destroy')
    return {
      db,
      runner: work => db.transaction(work),
      write: (tx, name) => tx('items').insert({ name }),
      savepoint: (tx, work) => tx.transaction(work),
      ...byMethods
    }
  },
  Drizzle: (t, settings) => drizzled(require, 'node-postgres', poolOf(t, settings)),
  'Drizzle on postgres.js': (t, settings) => drizzled(require, 'postgres-js', sqlOf(t, settings)),
  'Drizzle 1': (t, settings) => drizzled(next, 'node-postgres', poolOf(t, settings)),
  Kysely (t, settings) {
    const pool = poolOf(t, settings)
    const db = new Kysely({ dialect: new PostgresDialect({ pool }), plugins: [new CamelCasePlugin(), new ParseJSONResultsPlugin()] })
    return { db, pool, runner: work => db.transaction().execute(work), write: (tx, name) => tx.insertInto('items').values({ name }).execute() }
  },
  'postgres.js' (t, settings) {
    const db = sqlOf(t, settings)
    const write = (sql, name) => sql`insert into ${sql('items')} ${sql({ name })}`
    return {
      db,
      runner: work => db.begin(work),
      write,
      savepoint: (sql, work) => sql.savepoint(work),
      commit: sql => sql`commit`,
      rollback: sql => sql`rollback`
    }
  },
  Prisma: (t, settings) => ({
    ...onPrisma(t, require('@prisma/client'), new (require('@prisma/adapter-pg').PrismaPg)({ ...settings, max: 2 })),
    savepoint: (tx, work) => tx.$transaction(work)
  }),
  'Prisma 6': (t, settings) => onPrisma(t, prisma6('postgresql'), new (previous('@prisma/adapter-pg').PrismaPg)({ ...settings, max: 2 })),
  'Prisma 8' (t, settings) {
    const { defineContract, field, model, type } = next('@prisma/orm-postgres/contract-builder')
    const contract = defineContract({ models: { Item: model('Item', { fields: { name: field.column(type.String()).id() } }).sql({ table: 'items' }) } })
    const db = next('@prisma/orm-postgres/runtime').default({ contract, pg: poolOf(t, settings), verifyMarker: false })
    return { ...nested(db), write: (tx, name) => tx.orm.public.Item.create({ name }), probes: 1, runEmpty: () => db.transaction(async () => {}) }
  },
  Sequelize (t, { user, ...settings }) {
    const library = onSequelize(t, require('sequelize'), { ...settings, username: user, dialect: 'postgres' })
    return { ...library, savepoint: (transaction, work) => library.db.transaction({ transaction }, work) }
  },
  'Sequelize 7': (t, settings) => onSequelize(t, next('@sequelize/core'), { ...settings, dialect: next('@sequelize/postgres').PostgresDialect }),
  TypeORM: (t, settings) => onTypeorm(t, require('typeorm'), { ...settings, type: 'postgres' }),
  'TypeORM 0.3': (t, settings) => onTypeorm(t, previous('typeorm'), { ...settings, type: 'postgres' })
}

/** It brings its own database, so it also gives `rows`, which empties the collection. */
export async function onMongoose (t, url, options, mongoose = require('mongoose')) {
  const db = closing(t, await mongoose.createConnection(url, options).asPromise(), 'close')
  const model = db.model('Item', new mongoose.Schema({ name: { type: String, unique: true } }))
  await model.init()
  return {
    db,
    model,
    runner: work => db.transaction(work),
    rows: async () => { const found = await model.find(); await model.deleteMany(); return found.map(row => row.name).sort() },
    write: (tx, name) => model.create([{ name }], { session: tx === db ? undefined : tx }),
    commit: tx => tx.commitTransaction(),
    rollback: tx => tx.abortTransaction(),
    refusal: /session/i
  }
}
