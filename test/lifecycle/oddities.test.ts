import { createHook } from 'node:async_hooks'
import { EventEmitter } from 'node:events'
import { Readable } from 'node:stream'
import t from 'tap'
import { bothWays, send, setUp } from '../helpers/app'
import { connect, head } from '../helpers/clients'
import { fail, gate, settle, turn } from '../helpers/trace'

t.test('sync callbacks create no promise', async t => {
  const { app, trace } = await setUp(t, trace => [trace.spy('a', { hook: 'onRequest' }), trace.spy('b', { postHandle: () => ({ id: 2 }) })])
  let promises = 0
  const counter = createHook({ init (id, type) { if (type === 'PROMISE') promises++ } })
  const ended = gate()
  app.server.prependListener('request', () => counter.enable())
  app.addInterceptor({ hook: 'onRequest', order: -1, afterCompletion () { counter.disable() && ended.open() } })
  app.get('/:id', () => ({ id: 1 }))
  const client = await connect(app)
  client.socket.write(head('GET', '/1'))
  await ended
  t.strictSame([promises, trace.events.join(' ')], [0, 'a.pre b.pre b.post a.post b.after a.after'])
})

t.test('a thenable that is no promise counts as async', async t => {
  const later = value => ({ then: resolve => { setImmediate(resolve, value) } })
  const { app, trace } = await setUp(t, trace => [trace.spy('a', { preHandle: () => later(true), postHandle: () => later('new') })])
  app.get('/', trace.handler())
  t.equal((await send(app, '/')).body, 'new')
})

t.test('a send that another plugin kept from earlier is intercepted too', async t => {
  const before = app => { app.addHook('onRequest', async (request, reply) => { request.answer = reply.send.bind(reply) }) }
  const { app, trace } = await setUp(t, trace => [trace.spy('a', { postHandle: () => ({ id: 2 }) })], { before })
  app.get('/', request => { request.answer({ id: 1 }) })
  t.strictSame([(await send(app, '/')).json(), trace.events], [{ id: 2 }, ['a.pre', 'a.post', 'a.after']])
})

t.test('a stream of an older kind is sent, and counts as concurrent', async t => {
  const { app, trace } = await setUp(t, trace => [trace.spy('a')])
  app.get('/', () => Object.assign(new EventEmitter(), { pipe: response => response.end('old') }))
  t.equal((await send(app, '/')).body, 'old')
  t.strictSame(trace.events, ['a.pre', 'a.post', 'a.concurrent', 'a.after'])
})

t.test('a replacement that Fastify refuses is a 500', async t => {
  const locked = () => {
    const stream = new Blob(['x']).stream()
    stream.getReader()
    return stream
  }
  const unwatchable = () => ({ pipe () {} })
  for (const replacement of [locked, unwatchable]) {
    for (const original of [() => 'text', () => Readable.from(['x'])]) {
      const { app, trace } = await setUp(t, trace => [trace.spy('a', { postHandle: async () => replacement() })])
      app.get('/', original)
      t.equal((await send(app, '/')).statusCode, 500)
      t.equal(trace.endings.a.outcome, 'failed')
    }
  }
})

t.test('an async preHandle that ends the raw response keeps the handler shut', async t => {
  const { app, trace } = await setUp(t, trace => [trace.spy('a', { preHandle: async (_, reply) => { reply.raw.end('raw'); return true } })])
  app.get('/', trace.handler())
  t.strictSame([(await send(app, '/')).body, trace.events], ['raw', ['a.pre', 'a.after']])
})

t.test('a sync preHandle that ends the raw response keeps the handler shut', async t => {
  const { app, trace } = await setUp(t, trace => [trace.spy('a', { preHandle: (_, reply) => { reply.raw.end('raw'); return true } }), trace.spy('b')])
  app.get('/', trace.handler())
  t.strictSame([(await send(app, '/')).body, trace.events], ['raw', ['a.pre', 'a.after']])
})

t.test("a later hook's answer keeps the handler shut while a slow onSend hook has it", async t => {
  const { app, trace } = await setUp(t, trace => [trace.spy('a')])
  app.addHook('onSend', () => turn())
  app.get('/', { preHandler: async (_, reply) => { reply.code(401).send('no') } }, trace.handler())
  t.match(await send(app, '/'), { statusCode: 401, body: 'no' })
  t.notOk(trace.events.includes('handler'))
})

bothWays(t, 'an async handler that sends and returns nothing is answered once behind a slow onSend hook', async (t, awaited) => {
  const { app, trace } = await setUp(t, trace => [trace.spy('a')], { awaited })
  app.after(() => {
    app.addHook('onSend', async () => {
      trace.push('onSend')
      await turn()
    })
  })
  app.get('/', async (_, reply) => { reply.send('ok') })
  t.strictSame([(await send(app, '/')).body, trace.events, app.logs], ['ok', ['a.pre', 'a.post', 'onSend', 'a.after'], []])
})

t.test("a response that ends within its first turn completes although another plugin's onResponse hook stalls", async t => {
  const before = app => { app.addHook('onResponse', () => gate()) }
  const { app, trace } = await setUp(t, trace => [trace.spy('a')], { before })
  app.get('/', () => 'ok')
  app.get('/destroyed', (_, reply) => { reply.raw.destroy() && reply.send('lost') })
  for (const [url, connection, outcome] of [['/', 'close', 'completed'], ['/', 'keep-alive', 'completed'], ['/destroyed', 'close', 'aborted']]) {
    (await connect(app)).socket.write(head('GET', url, { connection }))
    await trace.until('a.after')
    t.strictSame([trace.take().at(-1), trace.endings.a.outcome], ['a.after', outcome])
  }
})

t.test('a preHandle that refuses after completionTimeout gets no afterCompletion', async t => {
  for (const verdict of [() => false, fail('late')]) {
    const slow = gate()
    const { app, trace } = await setUp(t, trace => [trace.spy('a'), trace.spy('b', { preHandle: () => slow.then(verdict) })], { completionTimeout: 10 })
    app.get('/', trace.handler())
    const { socket } = await connect(app)
    socket.write(head('GET', '/'))
    await trace.until('b.pre')
    socket.destroy()
    await trace.until('a.after')
    slow.open()
    await settle()
    t.strictSame(trace.events, ['a.pre', 'b.pre', 'a.after'])
  }
})
