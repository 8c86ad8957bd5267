import pg from 'pg'
import postgres from 'postgres'
import { Sequelize } from 'sequelize'
import t from 'tap'
import { idempotency, idempotencyTableSql, transaction } from '../../lib/stock'
import { setUp } from '../helpers/app'
import { gate } from '../helpers/trace'
import { closing } from './libraries'
import { connectAdmin, startPostgres } from './start'

// The table of keys under strict isolation, and in set-ups that change a statement or its rows.

const post = key => ({ method: 'POST', url: '/', headers: { 'idempotency-key': key } })

t.setTimeout(300_000)
t.test('the table of keys', async t => {
  const settings = await startPostgres(t)
  const admin = await connectAdmin(t, settings)
  await admin.query(`create table payments (key text); ${idempotencyTableSql()}`)
  const poolAt = (t, isolation) => closing(t, new pg.Pool({ ...settings, options: `-c default_transaction_isolation=${isolation.replace(' ', '\\ ')}` }), 'end')

  async function start (t, source, handler, between = []) {
    const writing = transaction(source)
    const { app } = await setUp(t, () => [writing, ...between.map(each => each(writing)), idempotency({ scope: () => t.name, transaction: writing })])
    return app.post('/', request => handler(writing.tx(), request.headers['idempotency-key']))
  }
  const pay = (tx, key) => tx.query('insert into payments values ($1)', [key]).then(() => key)

  await t.test('under serializable isolation, payments that share nothing do not conflict', async t => {
    const app = await start(t, poolAt(t, 'serializable'), pay)
    const responses = await Promise.all(Array.from({ length: 600 }, (_, key) => app.inject(post(`key-${key}`))))
    t.strictSame([...new Set(responses.map(({ statusCode }) => statusCode))], [200])
  })

  for (const isolation of ['repeatable read', 'serializable']) {
    await t.test(`under ${isolation}, a repeat whose snapshot is older than the first's commit gets a 409, and then the response`, async t => {
      const [hasSnapshot, isCommitted] = [gate(), gate()]
      const early = writing => ({
        preHandle: async ({ headers }) => !headers.early || writing.tx().query('select 1').then(hasSnapshot.open).then(() => isCommitted)
      })
      const app = await start(t, poolAt(t, isolation), pay, [early])
      const repeat = app.inject({ ...post('k'), headers: { ...post('k').headers, early: 'yes' } })
      await hasSnapshot.then(() => app.inject(post('k'))).then(() => isCommitted.open(true))
      t.strictSame([(await repeat).statusCode, (await app.inject(post('k'))).body], [409, 'k'])

      const crowd = await Promise.all(Array.from({ length: 300 }, (_, index) => app.inject(post(`crowd-${index % 30}`))))
      t.strictSame(crowd.filter(({ statusCode }) => statusCode !== 200 && statusCode !== 409).map(({ body }) => body), [])
    })
  }

  await admin.query("create database latin encoding 'LATIN1' template template0")
  await (await connectAdmin(t, { ...settings, database: 'latin' })).query(idempotencyTableSql())
  const { user: username, ...address } = settings
  for (const [name, open] of Object.entries({
    'postgres.js that renames columns': t => closing(t, postgres({ ...settings, transform: { column: { from: name => name.toUpperCase() } } }), 'end'),
    'postgres.js in Pascal case': t => closing(t, postgres({ ...settings, transform: postgres.pascal }), 'end'),
    'Sequelize with prependSearchPath': t =>
      closing(t, new Sequelize({ ...address, username, dialect: 'postgres', logging: false, dialectOptions: { prependSearchPath: true } }), 'close'),
    'a LATIN1 database': t => closing(t, new pg.Pool({ ...settings, database: 'latin' }), 'end')
  })) {
    await t.test(name, async t => {
      let runs = 0
      const text = "€ 😀 \ud800 é '); -- $1 ? :a \\ \0"
      const app = await start(t, open(t), () => ({ text, run: ++runs }))
      const responses = [await app.inject(post("'?$1")), await app.inject(post("'?$1"))]
      t.strictSame(responses.map(response => response.json()), [{ text, run: 1 }, { text, run: 1 }])
    })
  }
})
