import { once } from 'node:events'
import t from 'tap'
import { signalOf } from '../../lib'
import { cache, retry, timeLimit, transaction } from '../../lib/stock'
import { setUp } from '../helpers/app'
import { gate, settle } from '../helpers/trace'

// What docs/production.md says of the stock interceptors' order.

t.test('a cache hit begins no transaction that has the last place, and is listed after the cache', async t => {
  for (const [place, begun] of [[{ hook: 'handler', order: Infinity }, 1], [{}, 2]]) {
    const { app, trace } = await setUp(t, trace => [cache({ ttl: 60_000 }), transaction(work => trace.push('begin') ?? work({}), place)])
    await app.get('/', () => 'ok').inject('/').then(app.interceptorsCompleted)
    t.strictSame([(await app.inject('/')).headers['cache-status'], trace.events.length], ['fastify-interceptors; hit', begun])
  }
})

t.test("a timeLimit behind retry ends the request, and a signal of the handler's own ends one attempt", async t => {
  for (const [limit, signalFor, status, attempts] of [[10, signalOf, 503, 1], [60_000, () => AbortSignal.timeout(1), 200, 2]]) {
    const { app, trace } = await setUp(t, () => [retry({ on: () => true, delay: 0 }), timeLimit(limit)])
    app.get('/', async request => {
      trace.push('handler')
      if (trace.events.length > 1) return 'ok'
      const signal = signalFor(request)
      await once(signal, 'abort')
      throw signal.reason
    })
    const { statusCode } = await app.inject('/')
    await app.interceptorsCompleted()
    t.strictSame([statusCode, trace.events.length], [status, attempts])
  }
})

t.test('a pool whose onClose hook was added before the plugin outlasts an afterCommit callback', async t => {
  const writing = transaction(work => work({}))
  const events = []
  const mail = gate()
  const { app } = await setUp(t, () => [writing], { before: app => { app.addHook('onClose', async () => events.push('pool closed')) } })
  await app.post('/', async () => writing.current().afterCommit(() => mail.then(() => events.push('mailed')))).inject({ method: 'POST', url: '/' })
  await Promise.all([app.close(), settle().then(mail.open)])
  t.strictSame(events, ['mailed', 'pool closed'])
})
