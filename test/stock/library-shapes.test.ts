import t from 'tap'
import { transaction } from '../../lib/stock'
import { setUp } from '../helpers/app'
import { fail, gate, settle } from '../helpers/trace'

// What `transaction` does with an adapter's findings, on objects in the libraries' shapes. test/servers/ has the real ones.

const quiet = logs => ({ log: { warn () {}, error: (_, message) => logs?.push(message) } })

t.test('once MySQL has ended the transaction, a call is refused and nothing is committed', async t => {
  const sent = []
  const deadlock = new Error('deadlock')
  const connection = { beginTransaction () {}, escapeId () {}, query: async text => { sent.push(text); if (text === 'lock') throw deadlock } }
  const refusals = []
  const run = transaction(work => work(connection)).run(async ({ tx }) => {
    for (const text of ['lock', 'write']) await tx.query(text).catch(error => refusals.push(error.code ?? error.message))
  })
  await t.rejects(run, { code: 'FST_INTERCEPTORS_TRANSACTION_ABORTED', cause: deadlock })
  t.strictSame([refusals, sent.includes('write')], [['deadlock', 'FST_INTERCEPTORS_TRANSACTION_ABORTED'], false])
})

t.test('a runner that rejects after a commit that the library has seen has committed', async t => {
  const logs = []
  const tx = { sequelize: { getDialect: () => 'sqlite', query () {} }, async commit () { this.cleanup(); fail('hook')() }, cleanup () {} }
  const result = await transaction(work => work(tx).then(() => tx.commit()))
    .run(({ afterCommit }) => afterCommit(() => logs.push('afterCommit')) ?? 'ok', quiet(logs))
  t.strictSame([result, logs], ['ok', ['afterCommit', 'A runner or a hook of the library failed after the commit']])
})

t.test('a builder of an ended transaction still gives its text', async t => {
  const tx = { $with () {}, refreshMaterializedView () {}, select: () => ({ toSQL: () => ({ sql: 'select', params: [] }) }) }
  const [builder] = await transaction(work => work(tx)).run(({ tx }) => [tx.select()])
  t.strictSame(builder.toSQL(), { sql: 'select', params: [] })
})

t.test("a builder of Drizzle's is refused where it sends its statement", async t => {
  const session = { prepareQuery: () => ({ execute: async () => 'ran' }) }
  const tx = { session, $with () {}, refreshMaterializedView () {}, select: () => ({ session, execute () { return this.session.prepareQuery().execute() } }) }
  const [inTime, builder] = await transaction(work => work(tx)).run(async ({ tx }) => [await tx.select().execute(), tx.select()], quiet())
  t.strictSame([inTime, await builder.execute().catch(error => error.code)], ['ran', 'FST_INTERCEPTORS_TRANSACTION_ENDED'])
})

t.test("an error that only follows from MongoDB's abort is not given to the runner, which would retry it", async t => {
  const aftermath = Object.assign(new Error('no such transaction'), { code: 251 })
  let runs = 0
  const session = { commitTransaction () {}, inTransaction () {} }
  const writing = transaction(async function runner (work) {
    await work(session).catch(error => error.code === 251 && runs < 5 ? runner(work) : Promise.reject(error))
  })
  const { app } = await setUp(t, () => [writing])
  const { code } = (await app.get('/', async () => { runs++; throw aftermath }).inject('/')).json()
  t.strictSame([code, runs, app.logs.length], ['FST_INTERCEPTORS_TRANSACTION_ABORTED', 1, 1])
  await t.rejects(writing.run(() => Promise.reject(aftermath)), { code, cause: aftermath })
})

t.test('transactions on one shared connection take turns, with its object and with a runner', async t => {
  const events = []
  const db = { getDialect: () => 'sqlite', query () {}, transaction: work => settle().then(() => work({ sequelize: db })).finally(() => events.push('end')) }
  for (const sources of [[db, db], [work => db.transaction(work)]]) {
    const [one, other = one] = sources.map(source => transaction(source))
    await Promise.allSettled([one, other, one].map(each => each.run(() => settle().then(() => events.push('work')).then(fail('boom')))))
    t.equal(events.splice(0).join(' '), 'work end work end work end')
  }
})

t.test("a runner's first call that fails or hangs does not hold the others up for good", async t => {
  for (const first of [() => Promise.reject(new Error('down')), () => gate()]) {
    let calls = 0
    const writing = transaction(work => calls++ === 0 ? first() : work({}))
    writing.run(() => 'first').catch(() => {})
    t.equal(await writing.run(() => 'second'), 'second')
  }
})

t.test('after a call whose outcome cannot be seen, and after no other, PostgreSQL is asked before the commit', async t => {
  const stream = { async * [Symbol.asyncIterator] () {} }
  const builder = { where () { return this }, asCallback () {}, then: resolve => resolve() }
  for (const [use, isAsked] of [
    [tx => tx.select(class Item {}).where(() => {}), false],
    [tx => tx.select().asCallback(() => {}), true],
    [tx => tx.iterate(), true],
    [tx => tx.transaction(), true],
    [tx => tx.withRepository(), true]
  ]) {
    const sent = []
    const query = async text => sent.push(text) && { rows: [] }
    const client = { query, escapeIdentifier () {}, select: () => builder, iterate: () => stream, transaction () {}, withRepository () {} }
    await transaction(work => work(client)).run(({ tx }) => use(tx))
    t.equal(sent.length > 0, isAsked, String(use))
  }
})

t.test("a tracer's wrapper on top of the plugin's tap stays, and the tap beneath it does nothing after the end", async t => {
  const session = { inTransaction: () => true, transaction: { isStarting: true }, commitTransaction: async () => { throw aborted } }
  const aborted = Object.assign(new Error('aborted'), { code: 251 })
  let traced
  await transaction(work => work(session)).run(() => {
    const tapped = session.commitTransaction
    traced = session.commitTransaction = () => tapped()
  })
  t.equal(session.commitTransaction, traced)
  t.equal(await session.commitTransaction().catch(error => error), aborted)
})

t.test('a tap on an inherited method leaves no property behind', async t => {
  const session = Object.create({ inTransaction: () => true, transaction: { isStarting: true }, async commitTransaction () {} })
  const during = await transaction(work => work(session)).run(() => Object.keys(session))
  t.strictSame([during, Object.keys(session)], [['commitTransaction'], []])
})
