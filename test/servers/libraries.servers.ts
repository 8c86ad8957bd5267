import { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import Database from 'better-sqlite3'
import { drizzle } from 'drizzle-orm/better-sqlite3'
import knexOf from 'knex'
import { Kysely, SqliteDialect } from 'kysely'
import pg from 'pg'
import { from as copyFrom } from 'pg-copy-streams'
import t from 'tap'
import { idempotency, transaction } from '../../lib/stock'
import { setUp } from '../helpers/app'
import { gate } from '../helpers/trace'
import { testTable } from '../stock/table-rules'
import { testTransaction } from '../stock/transaction-rules'
import { Item, ITEMS, ON_POSTGRES, onMongoose } from './libraries'
import { countStatements } from './proxy'
import { startMongo, startPostgres } from './start'

const ABORTED = /TRANSACTION_ABORTED/

/** The body of one request, whose handler gets `tx`. With `keyed`, it has a key that goes into a table. */
async function bodyOf (t, db, handler, keyed = false) {
  const writing = transaction(db)
  const { app } = await setUp(t, () => [writing, ...keyed ? [idempotency({ scope: () => 1, transaction: writing })] : []])
  const { body } = await app.post('/', () => handler(writing.current().tx)).inject({ method: 'POST', url: '/', headers: { 'idempotency-key': 'k' } })
  await app.interceptorsCompleted()
  return body
}

async function testBothWays (t, library) {
  await t.test('given its object', t => testTransaction(t, library, library.db))
  if (library.runner) await t.test('given a runner', t => testTransaction(t, library, library.runner))
}

t.setTimeout(600_000)
t.test('on PostgreSQL', async t => {
  const direct = await startPostgres(t)
  const admin = new pg.Client(direct)
  await admin.connect()
  t.teardown(() => admin.end())
  await admin.query(ITEMS)
  const rows = async () => (await admin.query('delete from items returning name')).rows.map(row => row.name).sort()
  const { settings, take } = await countStatements(t, direct)

  for (const [name, open] of Object.entries(ON_POSTGRES)) {
    await t.test(name, async t => {
      const library = { ...await open(t, settings), rows }
      await testBothWays(t, library)
      await t.test('where nothing has failed, the statements are the handler\'s', async t => {
        take()
        await bodyOf(t, library.db, async tx => { await library.write(tx, 'a'); return 'ok' })
        t.strictSame([take(), await rows()], [`BEGIN INSERT ${'SELECT '.repeat(library.probes ?? 0)}COMMIT`, ['a']])
      })
      await t.test('keys in a table', t => testTable(t, library, { sql: text => admin.query(text), statements: take }))
    })
  }

  await t.test('failures that a library reports in a way of its own', async t => {
    const [pool, knex, typeorm] = await Promise.all(['node-postgres', 'Knex', 'TypeORM'].map(async name => (await ON_POSTGRES[name](t, direct)).db))
    const inClient = async work => {
      const client = await pool.connect()
      await client.query('begin').then(() => work(client)).then(() => client.query('commit'), error => client.query('rollback').then(() => Promise.reject(error))).finally(() => client.release())
    }
    const copy = (tx, source) => pipeline(source, tx.query(copyFrom('copy items from stdin')))
    for (const [db, failing] of [
      [knex, tx => tx.raw('select pg_sleep(5)').timeout(50, { cancel: true })],
      [knex, async tx => { const inner = await tx.transaction(); await inner.raw('select 1 / 0') }],
      [typeorm, tx => tx.withRepository(typeorm.getRepository(Item).extend({ async add () { await this.insert([{ name: 'a' }, { name: 'a' }]).catch(() => {}) } })).add()],
      ...[pool, inClient].flatMap(db => [
        [db, tx => copy(tx, Readable.from(['a\n', 'a\n']))],
        [db, tx => copy(tx, (async function * () { yield 'a\n'; await new Promise(resolve => setImmediate(resolve)); throw new Error('upload') })())],
        [db, tx => new Promise(resolve => { tx.query('select 1 / 0', resolve) })]
      ])
    ]) t.match(await bodyOf(t, db, tx => failing(tx).then(() => 'ok', () => 'ok')), ABORTED, String(failing))
    t.strictSame([await bodyOf(t, pool, tx => copy(tx, Readable.from(['a\n'])).then(() => 'ok')), await rows()], ['ok', ['a']])
    t.strictSame([await bodyOf(t, knex, tx => tx('items').insert({ name: 'a' }).then(tx.commit).then(() => 'ok')), await rows()], ['ok', ['a']])
    t.equal(await bodyOf(t, typeorm, tx => tx.getRepository(Item).target === Item && [tx.create(Item, { name: 'a' }), tx.getRepository(Item).create({ name: 'b' })]), '[{"shown":"a"},{"shown":"b"}]')
    t.equal(await bodyOf(t, typeorm, tx => tx.create(Item, { name: 'a' })), '{"shown":"a"}')
  })

  await t.test('two requests that have the transaction twice share a pool of two', async t => {
    const writing = transaction(ON_POSTGRES['node-postgres'](t, direct).db)
    const { app, trace } = await setUp(t, () => [writing])
    app.get('/', { config: { interceptors: [writing] } }, () => trace.push('handler') ?? trace.until('handler', 2).then(() => 'ok'))
    t.strictSame((await Promise.all([app.inject('/'), app.inject('/')])).map(({ body }) => body), ['ok', 'ok'])
  })

  await t.test('a pool outlives a connection that is lost while the handler waits', async t => {
    const { db } = ON_POSTGRES['node-postgres'](t, direct)
    t.match(await bodyOf(t, db, async tx => {
      const lost = gate()
      tx.on('end', lost.open)
      await admin.query('select pg_terminate_backend($1)', [tx.processID])
      return lost.then(() => 'ok')
    }), /"statusCode":500/)
    t.equal(await bodyOf(t, db, tx => tx.query('select 1').then(() => 'ok')), 'ok')
  })
})

t.test('Mongoose', async t => {
  const library = await onMongoose(t, await startMongo(t))
  await testBothWays(t, library)
  t.match(await bodyOf(t, library.db, () => 'ran', true), /IDEMPOTENCY_NEEDS_POSTGRES/)
})

t.test('on SQLite', async t => {
  const sqlite = new Database(':memory:').exec(ITEMS)
  const db = drizzle(sqlite)
  for (const source of [db, work => db.transaction(work), work => sqlite.transaction(work)(sqlite)]) {
    t.match(await bodyOf(t, source, () => sqlite.exec("insert into items values ('a')") && 'ok'), /TRANSACTION_NOT_AWAITED/)
  }
  t.strictSame(sqlite.prepare('select * from items').all(), [])

  const knex = knexOf({ client: class extends require('knex/lib/dialects/better-sqlite3') { _driver () { return Database } }, connection: { filename: ':memory:' }, useNullAsDefault: true })
  t.teardown(() => knex.destroy())
  for (const source of [knex, new Kysely({ dialect: new SqliteDialect({ database: sqlite }) })]) {
    t.equal(await bodyOf(t, source, () => 'ok'), 'ok')
    t.match(await bodyOf(t, source, () => 'ran', true), /IDEMPOTENCY_NEEDS_POSTGRES/)
  }
})
