import { once } from 'node:events'
import t from 'tap'
import interceptorsPlugin from '../../lib'
import { bothWays, newApp, send, setUp } from '../helpers/app'
import { connect, head, listen, protocols } from '../helpers/clients'
import { ABORTED, NEVER, pair } from '../helpers/sockets'
import { fail, gate, settle, Trace } from '../helpers/trace'

/** Records `open 1` and `close 1 completed` for `?id=1`. */
const byId = trace => [{
  preHandle (request) { trace.push(`open ${request.query.id}`); return true },
  afterCompletion (request, reply, { outcome }) { trace.push(`close ${request.query.id} ${outcome}`) }
}]

bothWays(t, 'the client leaves with pipelined requests queued', async (t, awaited) => {
  const { app, trace } = await setUp(t, byId, { awaited, completionTimeout: NEVER })
  const work = gate()
  app.get('/slow', () => work.then(() => 'slow'))
  app.get('/fast', async () => 'fast')
  const client = await connect(app)
  const queued = Array.from({ length: 20 }, (_, index) => index + 1)
  client.socket.write(head('GET', '/slow?id=0') + queued.map(id => head('GET', `/fast?id=${id}`)).join(''))
  await trace.until('open 20')
  await settle()
  t.equal(trace.take().length, 21, 'a queued response is not over')

  client.socket.destroy()
  await trace.until('close 20 aborted')
  await settle()
  t.strictSame(trace.take().sort(), queued.map(id => `close ${id} aborted`).sort())
  work.open()
  await trace.until('close 0 aborted')
})

t.test('a keep-alive socket is left with no listener', async t => {
  const { app, trace } = await setUp(t, byId)
  app.get('/', () => settle().then(() => 'ok'))
  await listen(app)
  const accepted = once(app.server, 'connection')
  const client = await connect(app)
  const [peer] = await accepted
  const listeners = () => peer.eventNames().map(name => [name, peer.listenerCount(name)]).sort()

  client.socket.write(head('GET', '/?id=first'))
  await trace.until('close first completed')
  await settle()
  const before = listeners()
  client.socket.write(head('GET', '/?id=more').repeat(50))
  await trace.until('close more completed', 50)
  await settle()
  t.strictSame(listeners(), before)
})

bothWays(t, 'connectionTimeout', async (t, awaited) => {
  const { app, trace } = await setUp(t, pair, { awaited, completionTimeout: NEVER, server: { connectionTimeout: 200 } })
  const work = gate()
  app.get('/', () => work.then(() => 'late'))
  const client = await connect(app)
  client.socket.write(head('GET', '/'))
  await client.closed
  await settle()
  t.strictSame(trace.take(), ['a.pre', 'b.pre'])
  work.open()
  await trace.until('a.after')
  t.strictSame(trace.take(), ['b.post', 'a.post', 'b.after', 'a.after'])
  t.has(trace.endings.a, ABORTED)
})

t.test('callNotFound leads to a scope without the plugin', async t => {
  const app = newApp(t)
  const trace = new Trace()
  app.register(async scope => {
    await scope.register(interceptorsPlugin, { interceptors: pair(trace), completionTimeout: NEVER })
    scope.get('/', (request, reply) => reply.callNotFound())
  })
  const client = await connect(app)
  client.socket.write(head('GET', '/'))
  await trace.until('a.after')
  t.strictSame(trace.events.filter(event => !event.endsWith('.post')), ['a.pre', 'b.pre', 'b.after', 'a.after'])
  t.has(trace.endings.a, { outcome: 'completed', status: 404 })
})

t.test('close() under load waits for every afterCompletion before earlier plugins close', async t => {
  const before = (app, trace) => app.register(async pool => { pool.addHook('onClose', async () => trace.push('pool closed')) })
  const slowCleanup = trace => [...byId(trace), { afterCompletion: settle }]
  const { app, trace } = await setUp(t, slowCleanup, { before, completionTimeout: NEVER })
  const work = gate()
  app.get('/', () => work.then(() => 'ok'))
  const clients = []
  for (let count = 0; count < 30; count++) clients.push(await connect(app))
  for (const client of clients) client.socket.write(head('GET', '/?id=n'))
  await trace.until('open n', 30)
  trace.take()

  const closing = app.close()
  await Promise.all(clients.map(client => client.closed))
  await settle()
  t.strictSame(trace.events, [])
  work.open()
  await closing
  t.strictSame(trace.events, [...Array(30).fill('close n aborted'), 'pool closed'])
})

t.test('close() waits no longer than completionTimeout', async t => {
  const { app, trace } = await setUp(t, pair, { completionTimeout: 20 })
  app.get('/', gate)
  app.inject('/').catch(() => {})
  await trace.until('b.pre')
  await app.close()
  t.strictSame(trace.events, ['a.pre', 'b.pre', 'b.after', 'a.after'])
  t.has(trace.endings.a, ABORTED)
})

t.test('an afterCompletion that hangs holds up the rest only for completionTimeout', async t => {
  const cleanup = gate()
  const { app, trace } = await setUp(
    t,
    trace => [trace.spy('a'), trace.spy('b', { afterCompletion: () => cleanup.then(fail('late')) })],
    { completionTimeout: 20 }
  )
  app.get('/', trace.handler())
  await send(app, '/')
  await trace.until('a.after')
  t.equal(trace.endings.a.outcome, 'completed')
  cleanup.open()
  await settle()
  t.match(app.logs, [{ msg: /afterCompletion is still running/ }, { msg: /failed after completionTimeout/, err: { message: 'late' } }])
})

t.test('a postHandle that outlasts completionTimeout is the last one', async t => {
  const work = gate()
  const { app, trace } = await setUp(t, trace => [trace.spy('a'), trace.spy('b', { postHandle: () => work })], { completionTimeout: 20 })
  app.get('/', trace.handler())
  const client = await connect(app)
  client.socket.write(head('GET', '/'))
  await trace.until('b.post')
  client.socket.destroy()
  await trace.until('a.after')
  work.open()
  await settle()
  t.strictSame(trace.events, ['a.pre', 'b.pre', 'handler', 'b.post', 'b.after', 'a.after'])
})

t.test('each scope has the completionTimeout of its nearest registration', async t => {
  const { app, trace } = await setUp(t, pair, { completionTimeout: NEVER })
  app.register(async scope => {
    await scope.register(interceptorsPlugin, { completionTimeout: 15 })
    scope.get('/', gate)
  })
  const client = await connect(app)
  client.socket.write(head('GET', '/'))
  await trace.until('b.pre')
  client.socket.destroy()
  await trace.until('a.after')
  t.match(app.logs, [{ msg: /\(15 ms\)/ }])
})

t.test('a client that leaves while its whole body is being parsed does not cancel the request', async t => {
  const { app, trace } = await setUp(t, trace => [trace.spy('a', { hook: 'onRequest' })], { completionTimeout: NEVER })
  const parsed = gate()
  app.addContentTypeParser('application/json', { parseAs: 'string' }, async () => {
    trace.push('parser')
    return parsed
  })
  app.post('/', trace.handler())
  const client = await protocols['HTTP/1.1'].open(app, '/', { method: 'POST', body: '{}' })
  await trace.until('parser')
  await client.leave()
  await settle()
  parsed.open({})
  await trace.until('a.after')
  t.strictSame(trace.events, ['a.pre', 'parser', 'handler', 'a.post', 'a.after'])
})

t.test('an afterCompletion that hangs holds up no other where an around was never entered', async t => {
  const stopping = { preHandle: (_, reply) => reply.send('stop') && true, around: (...args) => args[3](), afterCompletion: () => gate() }
  const { app, trace } = await setUp(t, trace => [trace.spy('a'), stopping], { completionTimeout: 20 })
  await send(app.get('/', trace.handler()), '/')
  await app.interceptorsCompleted()
  t.strictSame(trace.events, ['a.pre', 'a.after'])
})
