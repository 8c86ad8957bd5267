import { promisify } from 'node:util'
import knexOf from 'knex'
import { Kysely, MysqlDialect, sql } from 'kysely'
import mysql from 'mysql2'
import { closing, nested, onPrisma, onSequelize, onTypeorm } from './libraries'
import { next, previous, prisma6 } from './versions'

// As in libraries.ts. `raw` runs a statement, and `goesOnAfterFailure` says that a failed one leaves the transaction standing.

const poolOf = (t, settings) => closing(t, mysql.createPool({ ...settings, connectionLimit: 2 }).promise(), 'end')

/** `call(connection, method)` gives a promise, whichever style the driver has. */
function behindRunner (pool, call = (owner, method, ...args) => owner[method](...args)) {
  async function runner (work) {
    const connection = await call(pool, 'getConnection')
    try {
      await call(connection, 'beginTransaction').then(() => work(connection)).then(() => call(connection, 'commit'))
    } catch (error) {
      await call(connection, 'rollback')
      throw error
    } finally {
      connection.release()
    }
  }
  return {
    db: runner,
    write: (tx, name) => call(tx === runner ? pool : tx, 'query', 'insert into items values (?)', [name]),
    raw: (tx, text) => call(tx, 'query', text),
    commit: tx => call(tx, 'commit'),
    rollback: tx => call(tx, 'rollback')
  }
}

function onKnex (t, settings, dialect, driver) {
  const client = class extends require(`knex/lib/dialects/${dialect}`) { _driver () { return driver } }
  const db = closing(t, knexOf({ client, connection: settings, pool: { min: 0, max: 2 }, log: { warn () {} } }), 'destroy')
  return {
    ...nested(db),
    write: (tx, name) => tx('items').insert({ name }),
    raw: (tx, text) => tx.raw(text),
    commit: tx => tx.commit(),
    rollback: tx => tx.rollback()
  }
}

function onDrizzle (load, client) {
  const { mysqlTable, varchar } = load('drizzle-orm/mysql-core')
  const items = mysqlTable('items', { name: varchar({ length: 50 }) })
  return {
    ...nested(load('drizzle-orm/mysql2').drizzle({ client })),
    write: (tx, name) => tx.insert(items).values({ name }),
    raw: (tx, text) => tx.execute(text)
  }
}

const withRawPrisma = library => ({ ...library, raw: (tx, text) => tx.$executeRawUnsafe(text) })
const withRawSequelize = library => ({ ...library, raw: (transaction, text) => library.db.query(text, { transaction }) })
const withRawTypeorm = library => ({ ...library, raw: (tx, text) => tx.query(text) })
const adapterOf = (load, settings) => new (load('@prisma/adapter-mariadb').PrismaMariaDb)({ ...settings, connectionLimit: 2 })
const goingOn = libraries => Object.fromEntries(Object.entries(libraries).map(([name, open]) =>
  [name, async (t, settings) => ({ ...await open(t, settings), goesOnAfterFailure: true })]))

export const ON_MYSQL = goingOn({
  'mysql2 behind a runner': (t, settings) => {
    const pool = poolOf(t, settings)
    const library = behindRunner(pool)
    return { ...library, write: (tx, name) => (tx === library.db ? pool : tx).execute('insert into items values (?)', [name]) }
  },
  Knex: (t, settings) => onKnex(t, settings, 'mysql2', mysql),
  Drizzle: (t, settings) => onDrizzle(require, poolOf(t, settings)),
  'Drizzle 1': (t, settings) => onDrizzle(next, poolOf(t, settings).pool),
  Kysely (t, settings) {
    const db = new Kysely({ dialect: new MysqlDialect({ pool: poolOf(t, settings).pool }) })
    const write = (tx, name) => tx.insertInto('items').values({ name }).execute()
    return { db, runner: work => db.transaction().execute(work), write, raw: (tx, text) => sql.raw(text).execute(tx) }
  },
  Prisma: (t, settings) => withRawPrisma({
    ...onPrisma(t, require('prisma-on-mysql'), adapterOf(require, settings)),
    savepoint: (tx, work) => tx.$transaction(work)
  }),
  'Prisma 6': (t, settings) => withRawPrisma(onPrisma(t, prisma6('mysql'), adapterOf(previous, settings))),
  Sequelize: (t, { user, ...settings }) => withRawSequelize(onSequelize(t, require('sequelize'), { ...settings, username: user, dialect: 'mysql' })),
  'Sequelize 7': (t, settings) => withRawSequelize(onSequelize(t, next('@sequelize/core'), { ...settings, dialect: next('@sequelize/mysql').MySqlDialect })),
  TypeORM: (t, settings) => onTypeorm(t, require('typeorm'), { ...settings, type: 'mysql' }).then(withRawTypeorm),
  'TypeORM 0.3': (t, settings) => onTypeorm(t, previous('typeorm'), { ...settings, type: 'mysql', driver: mysql }).then(withRawTypeorm)
})

const withCallback = (owner, method, ...args) => promisify(owner[method]).call(owner, ...args)
const callbackPoolOf = (t, driver, settings) => {
  const pool = driver.createPool({ ...settings, connectionLimit: 2 })
  t.teardown(() => withCallback(pool, 'end'))
  return pool
}

export const ON_MARIADB = goingOn({
  'mariadb behind a runner': (t, settings) => behindRunner(closing(t, require('mariadb').createPool({ ...settings, connectionLimit: 2 }), 'end')),
  "mariadb's callbacks behind a runner": (t, settings) => behindRunner(callbackPoolOf(t, require('mariadb/callback'), settings), withCallback),
  'Knex with mariadb': (t, settings) => onKnex(t, settings, 'mariadb', require('mariadb/callback')),
  'Knex with mysql': (t, settings) => onKnex(t, settings, 'mysql', require('mysql')),
  'Sequelize with mariadb': (t, { user, ...settings }) =>
    withRawSequelize(onSequelize(t, require('sequelize'), { ...settings, username: user, dialect: 'mariadb' })),
  Prisma: ON_MYSQL.Prisma
})
