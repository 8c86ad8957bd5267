import { AsyncLocalStorage } from 'node:async_hooks'
import { tracingChannel } from 'node:diagnostics_channel'
import { Readable } from 'node:stream'
import t from 'tap'
import { send, setUp } from '../helpers/app'
import { fail, turn } from '../helpers/trace'

const channel = tracingChannel('fastify-interceptors.callback')
const EVENTS = ['start', 'end', 'asyncStart', 'asyncEnd', 'error']

function subscribe (t, events = EVENTS) {
  const heard = []
  const subscribers = Object.fromEntries(events.map(event => [event, trace => heard.push({ event, ...trace })]))
  const stop = () => channel.unsubscribe(subscribers)
  channel.subscribe(subscribers)
  t.teardown(stop)
  return Object.assign(heard, { stop, lines: () => heard.map(({ event, interceptor, callback }) => `${event} ${interceptor}.${callback}`) })
}

t.test('each callback is published, with names and the request', async t => {
  const heard = subscribe(t, ['start'])
  const own = { around: (...args) => args[3](), beforeSend () {} }
  const { app } = await setUp(t, trace => [trace.spy('a', own), { name: 'b', resolveException: () => Readable.from(['x']) }])
  app.get('/', fail('boom'))
  await send(app, '/')
  t.strictSame(
    heard.lines(),
    ['a.preHandle', 'a.around', 'b.resolveException', 'a.postHandle', 'a.beforeSend', 'a.afterConcurrentHandlingStarted', 'a.afterCompletion'].map(call =>
      `start ${call}`)
  )
  t.strictSame([Object.keys(heard[0]), heard[0].request.url], [['event', 'interceptor', 'callback', 'request'], '/'])
})

t.test('a sync callback has start and end, an async one the async events too, and a failure has error', async t => {
  for (const [preHandle, events, last] of [
    [() => true, 'start end', { result: true }],
    [(_, reply) => reply.send(), 'start end', {}],
    [async () => true, 'start end asyncStart asyncEnd', { result: true }],
    [fail('boom'), 'start error end', { error: { message: 'boom' } }],
    [() => turn().then(fail('boom')), 'start end error asyncStart asyncEnd', { error: { message: 'boom' } }]
  ]) {
    const heard = subscribe(t)
    const { app, trace } = await setUp(t, () => [{ preHandle }])
    await send(app.get('/', trace.handler()), '/')
    heard.stop()
    t.equal(heard.map(({ event }) => event).join(' '), events)
    t.match(heard.at(-1), last)
  }
})

t.test('a subscriber may come and go within a request, to any one event', async t => {
  for (const event of EVENTS) {
    let heard
    const { app } = await setUp(t, trace => [trace.spy('a', { postHandle: async () => fail('boom')() })])
    app.addHook('onResponse', (request, reply, done) => done()).setErrorHandler(() => heard.stop() && 'handled')
    app.get('/', () => { heard = subscribe(t, [event]); return 'ok' })
    await send(app, '/')
    t.strictSame(heard.lines(), [`${event} a.postHandle`])
  }
})

t.test('a bound store is current within the callback alone', async t => {
  const storage = new AsyncLocalStorage()
  channel.start.bindStore(storage, ({ callback }) => callback)
  t.teardown(() => channel.start.unbindStore(storage))
  const { app, trace } = await setUp(t, trace => [{ preHandle: async () => { await turn(); return trace.push(storage.getStore()) ?? true } }])
  await send(app.get('/', async () => trace.push(storage.getStore())), '/')
  t.strictSame(trace.events, ['preHandle', undefined])
})
