import t from 'tap'
import { cache, idempotency, retry, transaction } from '../../lib/stock'
import { setUp } from '../helpers/app'
import { fail, gate } from '../helpers/trace'

// The chain is [A, B], so B commits first. test/servers/ has the same on real databases, and with keys in a table.

/** Like PostgreSQL, it refuses all statements after one that has failed. `commit` runs before the rows are stored. */
function database ({ commit, wrap = run => run } = {}) {
  const rows = []
  const writing = transaction(wrap(async work => {
    const pending = []
    async function query (text) {
      if (text === 'bad' || pending.includes('bad')) throw Object.assign(new Error('failed'), { code: pending.push('bad') && '25P02' })
      if (text !== 'select 1') pending.push(text)
      return { rows: [] }
    }
    await work({ query, escapeIdentifier () {} })
    await commit?.()
    rows.push(...pending)
  }))
  return { writing, rows, write: text => writing.tx().query(text) }
}

async function serve (t, chain, handler) {
  const { app } = await setUp(t, () => chain)
  app.post('/', async () => { await handler(); return 'ok' })
  return async () => {
    const { statusCode, body } = await app.inject({ method: 'POST', url: '/', headers: { 'idempotency-key': 'k' } })
    await app.interceptorsCompleted()
    return `${statusCode} ${/(?<=FST_INTERCEPTORS_)\w+/.exec(body) ?? ''}`.trim()
  }
}

const failingOnce = () => { let calls = 0; return () => { if (calls++ === 0) throw new Error('conflict') } }
const twice = run => work => run(work).catch(() => run(work))
const keyed = () => idempotency({ scope: () => 1 })

t.test("if A's commit fails after B's, the key is used up, and if B has stored nothing, it is free", async t => {
  for (const [usesB, expected] of [[true, ['500', '409 IDEMPOTENCY_KEY_USED_UP', [], ['b']]], [false, ['500', '200', ['a'], []]]]) {
    const [a, b] = [database({ commit: failingOnce() }), database()]
    const post = await serve(t, [a.writing, b.writing, keyed()], () => a.write('a').then(() => usesB && b.write('b')))
    t.strictSame([await post(), await post(), a.rows, b.rows], expected)
  }
})

t.test('a library that finds its transaction by itself may have stored something', async t => {
  const b = transaction(work => work({ sequelize: { getDialect: () => 'mssql', query () {} } }))
  const post = await serve(t, [database({ commit: failingOnce() }).writing, b, keyed()], () => {})
  t.strictSame([await post(), await post()], ['500', '409 IDEMPOTENCY_KEY_USED_UP'])
})

t.test('a rollback that the handler asks for is no failure', async t => {
  for (const undo of [state => state.setRollbackOnly(), state => state.tx.query('rollback')]) {
    const [a, b] = [database(), database()]
    const post = await serve(t, [a.writing, b.writing, keyed()], () => b.write('b').then(() => undo(a.writing.current())))
    t.strictSame([await post(), await post(), b.rows], ['200', '200', ['b']])
  }
})

t.test('B does not commit once A is known to fail', async t => {
  for (const [spoil, code] of [
    [a => a.write('bad').catch(() => {}), 'TRANSACTION_ABORTED'],
    [a => { a.write('bad').catch(() => {}) }, 'TRANSACTION_ABORTED'],
    [a => a.writing.run(fail('boom')).catch(() => {}), 'TRANSACTION_ABORTED'],
    [a => { a.writing.run(() => gate()) }, 'RUN_NOT_AWAITED']
  ]) {
    const [a, between, b] = [database(), database(), database()]
    const post = await serve(t, [a.writing, between.writing, b.writing], () => b.write('b').then(() => spoil(a)))
    t.strictSame([await post(), a.rows, b.rows], [`500 ${code}`, [], []], String(spoil))
  }
})

t.test("a run() around B's whole transaction does not keep B from committing", async t => {
  const [a, b] = [database(), database()]
  const joining = { around: (request, reply, context, next) => a.writing.run(() => next()) }
  const post = await serve(t, [a.writing, joining, b.writing], () => a.write('a').then(() => b.write('b')))
  t.strictSame([await post(), a.rows, b.rows], ['200', ['a'], ['b']])
})

t.test("a runner gets no second attempt that would repeat the other database's work", async t => {
  for (const [first, second, expected] of [
    [{ commit: failingOnce(), wrap: twice }, {}, ['500 CANNOT_RUN_AGAIN', [], ['b']]],
    [{}, { commit: failingOnce(), wrap: twice }, ['500 CANNOT_RUN_AGAIN', [], []]]
  ]) {
    const [a, b] = [database(first), database(second)]
    const post = await serve(t, [a.writing, b.writing], () => a.write('a').then(() => b.write('b')))
    t.strictSame([await post(), a.rows, b.rows], expected)
  }
})

t.test('a second attempt runs where the other database was not used, or was rolled back', async t => {
  const [a, b] = [database({ commit: failingOnce(), wrap: twice }), database()]
  t.strictSame([await (await serve(t, [a.writing, b.writing], () => a.write('a')))(), a.rows], ['200', ['a']])
  const post = await serve(t, [retry({ on: () => true, delay: 0 }), a.writing, b.writing], (conflict => () => b.write('b').then(conflict))(failingOnce()))
  t.strictSame([await post(), b.rows], ['200', ['b']])
})

t.test("B's callbacks do not join A's transaction", async t => {
  for (const [callback, end, status] of [['afterCommit', () => {}, '200'], ['afterRollback', fail('boom'), '500']]) {
    const [a, b] = [database(), database()]
    const post = await serve(t, [a.writing, b.writing], () => end(b.writing.current()[callback](() => a.writing.run(() => a.write('audit')))))
    t.strictSame([await post(), a.rows], [status, ['audit']])
  }
})

t.test('an invalidation is not repeated after a rollback', async t => {
  const [{ writing }, pages] = [database(), cache({ ttl: 60_000 })]
  const { app } = await setUp(t, () => [{ interceptor: writing, methods: 'POST' }, pages])
  app.get('/', () => 'page').post('/', () => pages.clear().then(() => app.inject('/')).then(fail('no')))
  await app.inject({ method: 'POST', url: '/' })
  t.match((await app.inject('/')).headers['cache-status'], /hit/)
})
