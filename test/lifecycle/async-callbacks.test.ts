import { createHook } from 'node:async_hooks'
import { Readable } from 'node:stream'
import t from 'tap'
import { send, setUp } from '../helpers/app'
import { connect, head } from '../helpers/clients'
import { fail, gate, settle } from '../helpers/trace'

// A callback is waited for only if it is async, and never waits for its own response.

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
