import { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { EntitySchema, MikroORM } from '@mikro-orm/postgresql'
import Database from 'better-sqlite3'
import { drizzle } from 'drizzle-orm/better-sqlite3'
import knexOf from 'knex'
import { Kysely, SqliteDialect } from 'kysely'
import { from as copyFrom } from 'pg-copy-streams'
import t from 'tap'
import { idempotency, isConflict, retry, transaction } from '../../lib/stock'
import { setUp } from '../helpers/app'
import { fail, gate, settle } from '../helpers/trace'
import { testTable } from '../stock/table-rules'
import { testTransaction } from '../stock/transaction-rules'
import { Item, ITEMS, ON_POSTGRES, onMongoose } from './libraries'
import { countStatements } from './proxy'
import { connectAdmin, startMongo, startPostgres } from './start'
import { previous } from './versions'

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
  const admin = await connectAdmin(t, direct)
  await admin.query(ITEMS)
  const rows = async () => (await admin.query('delete from items returning name')).rows.map(row => row.name).sort()
  const { settings, take: takeAll } = await countStatements(t, direct)

  for (const [name, open] of Object.entries(ON_POSTGRES)) {
    await t.test(name, async t => {
      const library = { ...await open(t, settings), rows }
      await testBothWays(t, library)
      // Prisma 8 runs a statement of its own before each transaction, with or without the plugin.
      takeAll()
      await library.runEmpty?.()
      const [librarysOwn] = takeAll().split('BEGIN')
      const take = () => takeAll().replace(librarysOwn, '')
      await t.test('where nothing has failed, the statements are the handler\'s', async t => {
        take()
        await bodyOf(t, library.db, async tx => { await library.write(tx, 'a'); return 'ok' })
        t.strictSame([take(), await rows()], [`BEGIN INSERT ${'SELECT '.repeat(library.probes ?? 0)}COMMIT`, ['a']])
      })
      await t.test('isConflict knows a deadlock, caught or not, and no duplicate key', async t => {
        for (const onError of [error => { throw error }, () => {}]) {
          const writing = transaction(library.db)
          const { app, trace } = await setUp(t, () => [retry({ on: error => trace.push(isConflict(error)) ?? true, delay: 0 }), writing])
          app.get('/:first/:second', async ({ params }) => {
            if (trace.events.includes(true)) return 'again'
            await library.write(writing.tx(), params.first)
            trace.push('written')
            await trace.until('written', 2).then(() => library.write(writing.tx(), params.second)).catch(onError)
            return 'ok'
          })
          const bodies = (await Promise.all([app.inject('/a/b'), app.inject('/b/a')])).map(({ body }) => body)
          // A library that is only given `tx` as an option does not show which statement has failed.
          if (name.startsWith('Sequelize') && bodies.some(body => ABORTED.test(body))) t.strictSame(await rows(), ['a', 'b'])
          else t.strictSame([bodies.sort(), await rows()], [['again', 'ok'], ['a', 'b']])
        }
        await library.write(library.db, 'a')
        t.strictSame([await Promise.resolve(library.write(library.db, 'a')).catch(isConflict), await rows()], [false, ['a']])
      })
      await t.test('keys in a table', t => testTable(t, library, { sql: text => admin.query(text), statements: take }))
    })
  }

  await t.test('failures that a library reports in a way of its own', async t => {
    const [pool, knex, kysely, typeorm] = await Promise.all(['node-postgres', 'Knex', 'Kysely', 'TypeORM'].map(async name =>
      (await ON_POSTGRES[name](t, direct)).db))
    const inClient = async work => {
      const client = await pool.connect()
      await client.query('begin')
        .then(() => work(client))
        .then(() => client.query('commit'), error => client.query('rollback').then(() => Promise.reject(error)))
        .finally(() => client.release())
    }
    const copy = (tx, source) => pipeline(source, tx.query(copyFrom('copy items from stdin')))
    for (const [db, failing] of [
      [knex, tx => tx.raw('select pg_sleep(5)').timeout(50, { cancel: true })],
      [knex, tx => new Promise(resolve => { tx.raw('select 1 / 0').asCallback(resolve) })],
      [kysely, tx => tx.selectFrom('missing').selectAll().$call(query => query.execute().catch(() => {}))],
      [knex, async tx => { const inner = await tx.transaction(); await inner.raw('select 1 / 0') }],
      [
        typeorm,
        tx =>
          tx.withRepository(typeorm.getRepository(Item).extend({ async add () { await this.insert([{ name: 'a' }, { name: 'a' }]).catch(() => {}) } })).add()
      ],
      ...[pool, inClient].flatMap(db => [
        [db, tx => copy(tx, Readable.from(['a\n', 'a\n']))],
        [db, tx => copy(tx, (async function * () { yield 'a\n'; await new Promise(resolve => setImmediate(resolve)); throw new Error('upload') })())],
        [db, tx => new Promise(resolve => { tx.query('select 1 / 0', resolve) })]
      ])
    ]) t.match(await bodyOf(t, db, tx => failing(tx).then(() => 'ok', () => 'ok')), ABORTED, String(failing))
    t.strictSame([await bodyOf(t, pool, tx => copy(tx, Readable.from(['a\n'])).then(() => 'ok')), await rows()], ['ok', ['a']])
    t.strictSame([await bodyOf(t, knex, tx => tx('items').insert({ name: 'a' }).then(tx.commit).then(() => 'ok')), await rows()], ['ok', ['a']])
    t.equal(
      await bodyOf(t, typeorm, tx => tx.getRepository(Item).target === Item && [tx.create(Item, { name: 'a' }), tx.getRepository(Item).create({ name: 'b' })]),
      '[{"shown":"a"},{"shown":"b"}]'
    )
    t.equal(await bodyOf(t, typeorm, tx => tx.create(Item, { name: 'a' })), '{"shown":"a"}')
  })

  await t.test('a failed statement that went past tx, and a pool that cannot connect', async t => {
    const { db: pool } = ON_POSTGRES['node-postgres'](t, direct)
    let client
    pool.on('acquire', acquired => { client = acquired })
    t.match(await bodyOf(t, pool, () => client.query('select 1 / 0').catch(() => 'ok')), ABORTED)
    const { db: lost } = ON_POSTGRES['node-postgres'](t, { ...direct, database: 'missing' })
    t.match(await bodyOf(t, lost, () => 'ran'), /"statusCode":500.*does not exist/)
  })

  await t.test("postgres.js's helpers for values work through tx", async t => {
    const { db } = ON_POSTGRES['postgres.js'](t, direct)
    t.equal(await bodyOf(t, db, tx => tx`select ${tx.json({ a: 1 })}::jsonb as value`.then(([row]) => row.value)), '{"a":1}')
  })

  await t.test('a failed statement that a subscriber of TypeORM catches', async t => {
    for (const event of ['afterInsert', 'beforeTransactionCommit']) {
      const { db, write } = await ON_POSTGRES.TypeORM(t, direct)
      db.subscribers.push({ [event]: ({ manager }) => manager.query('select 1 / 0').catch(() => {}) })
      t.match([await bodyOf(t, db, tx => write(tx, 'a').then(() => 'ok')), (await rows()).length], [ABORTED, 0], event)
    }
  })

  await t.test("a library's own hook that throws after the commit does not free the key", async t => {
    const [sequelize, sequelize7, typeorm] = await Promise.all(['Sequelize', 'Sequelize 7', 'TypeORM'].map(name => ON_POSTGRES[name](t, direct)))
    const addFailing = tx => tx.afterCommit(fail('hook'))
    t.capture(console, 'warn')
    typeorm.db.subscribers.push({ afterTransactionCommit: fail('hook') })
    for (const [{ db, write }, addHook] of [[sequelize, addFailing], [sequelize7, addFailing], [typeorm, () => {}]]) {
      const writing = transaction(db)
      const { app, trace } = await setUp(t, () => [writing, idempotency({ scope: () => 1 })])
      app.post('/', async () => {
        addHook(writing.tx())
        writing.current().afterCommit(() => trace.push('afterCommit'))
        writing.current().afterRollback(() => trace.push('afterRollback'))
        return write(writing.tx(), `run ${trace.events.length}`).then(() => 'paid')
      })
      const pay = () =>
        app.inject({ method: 'POST', url: '/', headers: { 'idempotency-key': 'k' } }).then(({ body }) => app.interceptorsCompleted().then(() => body))
      t.strictSame([await pay(), await pay(), trace.events, await rows()], ['paid', 'paid', ['afterCommit'], ['run 0']])
      t.match(app.logs[0], { msg: /after the commit/, err: { message: 'hook' } })
    }
  })

  await t.test("a commit of Sequelize's that fails is no commit, though its hooks run", async t => {
    await admin.query('create table late (id int unique deferrable initially deferred)')
    const { db } = ON_POSTGRES.Sequelize(t, direct)
    t.capture(console, 'warn')
    t.match(await bodyOf(t, db, transaction => db.query('insert into late values (1), (1)', { transaction }).then(() => 'ok')), /"statusCode":500/)
  })

  await t.test('MikroORM behind a runner gives its entities as they are', async t => {
    const entities = [new EntitySchema({ name: 'Thing', tableName: 'items', properties: { name: { type: 'string', primary: true } } })]
    const orm = await MikroORM.init({ ...direct, dbName: direct.database, entities })
    t.teardown(() => orm.close())
    const runner = work => orm.em.fork().transactional(work)
    t.strictSame([await bodyOf(t, runner, em => em.create('Thing', { name: 'a' })), await rows()], ['{"name":"a"}', ['a']])
    t.strictSame([await bodyOf(t, runner, em => ({ made: em.create('Thing', { name: 'b' }) })), await rows()], ['{"made":{"name":"b"}}', ['b']])
  })

  await t.test("Drizzle's builders are guarded, also without the member that it does not document", async t => {
    const { db, write } = ON_POSTGRES.Drizzle(t, direct)
    const renamed = tx => Object.assign(Object.create(tx), { session: undefined, insert: table => tx.insert(table), execute: text => tx.execute(text) })
    for (const source of [db, work => db.transaction(tx => work(renamed(tx)))]) {
      let kept
      t.equal(await bodyOf(t, source, async tx => { kept = write(tx, 'late'); await write(tx, 'a'); return 'ok' }), 'ok')
      await t.rejects(kept.execute(), { code: 'FST_INTERCEPTORS_TRANSACTION_ENDED' })
      kept.then(() => {})
      t.match(kept.toSQL().sql, /^insert into/)
      t.strictSame(await rows(), ['a'])
      t.match(await bodyOf(t, source, async tx => { await write(tx, 'a'); write(tx, 'a').then(() => {}); return 'ok' }), ABORTED)
      await settle()
    }
  })

  await t.test('the process outlives a connection that is lost as the pool hands it over, or under a runner', async t => {
    const { db: pool } = ON_POSTGRES['node-postgres'](t, direct)
    pool.once('acquire', client => { queueMicrotask(() => client.connection.stream.destroy(new Error('lost'))) })
    t.match(await bodyOf(t, pool, () => 'ok'), /"statusCode":500/)
    const runner = async work => {
      const client = await pool.connect()
      await client.query('begin').then(() => work(client)).then(() => client.query('commit')).finally(() => client.release(true))
    }
    const lose = tx => new Promise(resolve => { tx.on('end', () => resolve('ok')); admin.query('select pg_terminate_backend($1)', [tx.processID]) })
    t.match(await bodyOf(t, runner, lose), /"statusCode":500/)
  })

  await t.test('so it does under Drizzle and Kysely, with the listener that the manual gives', async t => {
    for (const name of ['Drizzle', 'Kysely']) {
      const { db, pool, write } = ON_POSTGRES[name](t, direct)
      const lost = gate()
      pool.on('error', () => {}).on('connect', client => client.on('error', () => {}).on('end', lost.open))
      const kill = () => admin.query("select pg_terminate_backend(pid) from pg_stat_activity where state = 'idle in transaction'")
      t.match(await bodyOf(t, db, async tx => { await write(tx, 'a'); await kill(); return lost.then(() => 'ok') }), /"statusCode":500/, name)
    }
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
  const url = await startMongo(t)
  for (const mongoose of [previous('mongoose7'), previous('mongoose'), require('mongoose')]) {
    await t.test(mongoose.version, async t => {
      const library = await onMongoose(t, url, {}, mongoose)
      const { db, model, write, rows } = library
      await testBothWays(t, library)
      t.match(await bodyOf(t, db, () => 'ran', true), /IDEMPOTENCY_NEEDS_POSTGRES/)
      t.equal(await bodyOf(t, db, () => 'no statement'), 'no statement')

      let runs = 0
      await write(db, 'a')
      t.match(await bodyOf(t, db, tx => write(tx, ++runs && 'a').catch(() => model.findOne().session(tx))), ABORTED, 'a read after a duplicate key')
      t.strictSame([runs, await rows()], [1, ['a']])
    })
  }
})

t.test('Mongoose with a readPreference, and with a user of one database', async t => {
  const url = await startMongo(t, { auth: true })
  const root = await onMongoose(t, url, { dbName: 'shop', readPreference: 'secondaryPreferred' })
  await root.db.db.command({ createUser: 'shop', pwd: 'shop', roles: ['readWrite'] })
  const own = await onMongoose(t, url.replace('root:root', 'shop:shop'), { dbName: 'shop', authSource: 'shop' })
  for (const { db, write, rows } of [root, own]) {
    let runs = 0
    t.match([await bodyOf(t, db, tx => write(tx, `run ${++runs}`).then(() => write(tx, `run ${runs}`)).catch(() => 'ok')), runs], [ABORTED, 1])
    t.strictSame([await bodyOf(t, db, tx => write(tx, 'a').then(() => 'ok')), await rows()], ['ok', ['a']])
  }

  const [{ db, write }, written, done] = [own, gate(), gate()]
  const holder = bodyOf(t, db, tx => write(tx, 'a').then(written.open).then(() => done))
  await written
  t.match(await bodyOf(t, db, tx => write(tx, 'a').catch(error => { throw new Error(`conflict: ${isConflict(error)}`) })), /conflict: true/)
  done.open('ok')
  t.equal(await holder, 'ok')
})

t.test('on SQLite', async t => {
  const sqlite = new Database(':memory:').exec(ITEMS)
  const db = drizzle(sqlite)
  for (const source of [db, work => db.transaction(work), work => sqlite.transaction(work)(sqlite)]) {
    t.match(await bodyOf(t, source, () => sqlite.exec("insert into items values ('a')") && 'ok'), /TRANSACTION_NOT_AWAITED/)
  }
  t.strictSame(sqlite.prepare('select * from items').all(), [])

  const knex = knexOf({
    client: class extends require('knex/lib/dialects/better-sqlite3') { _driver () { return Database } },
    connection: { filename: ':memory:' },
    useNullAsDefault: true
  })
  t.teardown(() => knex.destroy())
  for (const source of [knex, new Kysely({ dialect: new SqliteDialect({ database: sqlite }) })]) {
    t.equal(await bodyOf(t, source, () => 'ok'), 'ok')
    t.match(await bodyOf(t, source, () => 'ran', true), /IDEMPOTENCY_NEEDS_POSTGRES/)
  }
})
