import t from 'tap'
import { retry, transaction } from '../../lib/stock'
import { send, setUp } from '../helpers/app'
import { fail, gate, settle } from '../helpers/trace'

// next() runs in the transaction that it is called from, and a request starts in none.

function database (mapping) {
  let count = 0
  const handleOf = name => ({ name, transaction: async work => work(handleOf(`${name}/savepoint`)) })
  const writing = transaction(work => work(handleOf(`tx${++count}`)), mapping)
  return { writing, where: () => writing.current()?.tx.name ?? 'none' }
}
const around = wrap => ({ around: (request, reply, context, next) => wrap(next) })

t.test('the handler is in the transaction that an around has entered or left', async t => {
  for (const hook of ['onRequest', 'preHandler', 'handler']) {
    for (const [chainOf, expected] of [
      [writing => [around(next => writing.run(() => next()))], 'tx1'],
      [writing => [writing, around(next => writing.outside(next))], 'none'],
      [writing => [writing, around(next => writing.outside(() => writing.run(() => next())))], 'tx2'],
      [writing => [writing, around(next => writing.tx().transaction(() => next()))], 'tx1/savepoint'],
      [writing => [writing, around(next => writing.tx().transaction(() => next())), database().writing], 'tx1/savepoint']
    ]) {
      const { writing, where } = database()
      const { app, trace } = await setUp(t, trace => [{ afterCompletion: () => trace.push(where()) }, ...chainOf(writing)], { hook })
      app.setErrorHandler(error => `${error.message} ${where()}`).post('/', () => settle().then(() => fail(where())()))
      const { body } = await send(app, { method: 'POST', url: '/', body: {} })
      await app.interceptorsCompleted()
      t.strictSame([body, trace.events], [`${expected} none`, ['none']], `${hook}: ${chainOf}`)
    }
  }
})

t.test("an attempt's afterCommit is dropped with the savepoint around it", async t => {
  const { writing } = database()
  const saving = around(next => writing.tx().transaction(() => next()).catch(() => writing.tx().transaction(() => next.again())))
  const { app, trace } = await setUp(t, () => [writing, saving])
  let runs = 0
  app.get('/', () => {
    const run = ++runs
    writing.current().afterCommit(() => trace.push(`mail ${run}`))
    return run === 1 ? fail('conflict')() : 'ok'
  })
  t.equal((await send(app, '/')).body, 'ok')
  await app.interceptorsCompleted()
  t.strictSame(trace.events, ['mail 2'])
})

t.test("a request that is injected inside a job's run() never sees its transaction", async t => {
  for (const more of [[], [retry({ on: () => true, delay: 0 })]]) {
    const { writing, where } = database()
    const { app, trace } = await setUp(t, trace => {
      const note = () => { trace.push(where()) }
      return [{ preHandle: () => note() ?? true, resolveException: note, beforeSend: note, afterCompletion: note }, ...more]
    })
    app.addHook('preValidation', async () => trace.push(where())).get('/', () => fail(trace.push(where()) ?? 'boom')())
    await writing.run(() => send(app, '/').then(app.interceptorsCompleted))
    t.strictSame([new Set(trace.events), trace.events.length], [new Set(['none']), 6 + 2 * more.length])
  }
})

t.test("a next() that a queue calls in another request's run() does not get that transaction", async t => {
  const { writing, where } = database()
  const waiting = gate()
  const queued = around(next => new Promise(resolve => waiting.open(() => resolve(next()))))
  const { app } = await setUp(t, () => [])
  app.get('/queued', { config: { interceptors: [queued] } }, where)
  app.get('/owner', { config: { interceptors: [around(next => writing.run(() => next()))] } }, async () => (await waiting)() ?? where())
  t.strictSame((await Promise.all([send(app, '/queued'), send(app, '/owner')])).map(({ body }) => body), ['none', 'tx1'])
})
