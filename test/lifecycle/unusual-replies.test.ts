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

t.test('a request that an earlier hook sends to the not-found handler is intercepted', async t => {
  const before = app => { app.addHook('onRequest', (request, reply, done) => { reply.callNotFound() }) }
  const { app, trace } = await setUp(t, trace => [trace.spy('a', { hook: 'onRequest', preHandle: () => false })], { before })
  app.get('/', trace.handler())
  t.equal((await send(app, '/')).statusCode, 403)
})

t.test('a serializer that throws on a replacement is a 500', async t => {
  const postHandle = async (_, reply) => reply.type('text/csv').serializer(payload => payload === 'new' ? fail('csv')() : JSON.stringify(payload)) && 'new'
  const { app, trace } = await setUp(t, trace => [trace.spy('a', { postHandle })])
  app.get('/', trace.handler({}))
  t.equal((await send(app, '/')).statusCode, 500)
  t.equal(trace.endings.a.error, 'csv')
})

t.test("a second reply with another status overtakes one that an earlier plugin's hook is holding", async t => {
  const before = app => { app.addHook('onSend', (request, reply, payload, done) => { payload === 'first' ? reply.code(429).send('second') : done() }) }
  const { app, trace } = await setUp(t, trace => [trace.spy('a')], { before })
  app.get('/', () => 'first')
  t.match(await send(app, '/'), { statusCode: 429, body: 'second' })
  t.strictSame(trace.events, ['a.pre', 'a.post', 'a.after'])
})

t.test("a second reply is dropped while an error's waits for a rollback", async t => {
  const around = (request, reply, context, next) => next().catch(async () => { await turn(); reply.send('second') })
  const { app } = await setUp(t, () => [{ around }])
  app.get('/', fail('boom'))
  t.match((await send(app, '/')).json(), { statusCode: 500, message: 'boom' })
})

t.test('a callback that returns reply does not wait for the response that waits for it', async t => {
  const returnReply = async (_, reply) => reply
  const around = (request, reply, context, next) => next().then(() => reply)
  const before = app => { app.addHook('onSend', () => settle()) }
  const { app, trace } = await setUp(t, trace => [
    trace.spy('a', { around, afterConcurrentHandlingStarted: returnReply, afterCompletion: returnReply }),
    { preHandle: request => request.url === '/' }
  ], { before })
  app.get('/*', () => Readable.from(['x']))
  t.strictSame([(await send(app, '/')).statusCode, (await send(app, '/shut')).statusCode], [200, 403])
  await trace.until('a.after', 2)
})

t.test('a rollback that returns reply does not wait for the error that waits for it', async t => {
  const before = app => { app.addHook('onSend', () => settle()) }
  const { app } = await setUp(t, () => [{ around: (request, reply, context, next) => next().catch(() => reply) }], { before })
  app.get('/', fail('boom'))
  t.match((await send(app, '/')).json(), { statusCode: 500, message: 'boom' })
})
