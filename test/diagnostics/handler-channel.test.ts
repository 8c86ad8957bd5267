import { tracingChannel } from 'node:diagnostics_channel'
import t from 'tap'
import { retry } from '../../lib/stock'
import { newApp, send, setUp } from '../helpers/app'
import { tx } from '../helpers/replies'
import { fail } from '../helpers/trace'
import { has } from '../helpers/versions'

// Fastify's own tracing channel says what it says without the plugin.

t.test("Fastify's tracing channel", { skip: !has.carefulErrorPath }, async t => {
  const channel = tracingChannel('fastify.request.handler')
  const events = []
  const subscribers = Object.fromEntries(['start', 'error', 'end', 'asyncEnd'].map(event => [
    event,
    ({ async }) => events.push(event === 'end' ? `end async:${async}` : event)
  ]))
  channel.subscribe(subscribers)
  t.teardown(() => channel.unsubscribe(subscribers))
  const eventsOf = async (app, handler, errorHandler) => {
    if (errorHandler) app.setErrorHandler(errorHandler)
    await send(app.get('/', handler), '/')
    return events.splice(0)
  }
  const intercepted = async (...interceptors) => (await setUp(t, () => interceptors)).app

  for (const interceptor of [tx, { hook: 'handler', preHandle: async () => true }]) {
    for (const handler of [fail('boom'), async () => fail('boom')(), () => 'ok', (_, reply) => { setImmediate(() => reply.send('ok')) }]) {
      for (const errorHandler of [undefined, () => 'handled', async () => 'handled']) {
        t.strictSame(
          await eventsOf(await intercepted(interceptor), handler, errorHandler),
          await eventsOf(newApp(t), handler, errorHandler),
          `${handler}, ${errorHandler}`
        )
      }
    }
  }
  t.strictSame(await eventsOf(await intercepted({ hook: 'handler', preHandle: () => false }), () => 'ok'), [], 'a stop starts no span')
  const resolved = await eventsOf(await intercepted({ resolveException: async () => 'resolved' }), fail('boom'), async () => 'handled')
  t.strictSame(resolved, ['start', 'error', 'end async:true', 'asyncEnd'], 'an error that is resolved ends its span')
})

t.test('the channel gets the error that answers, and not those of earlier attempts', { skip: !has.carefulErrorPath }, async t => {
  const channel = tracingChannel('fastify.request.handler')
  const events = []
  const subscribers = { error: ({ error, reply }) => events.push(`${error.message} ${reply.statusCode}`), asyncEnd: () => events.push('asyncEnd') }
  channel.subscribe(subscribers)
  t.teardown(() => channel.unsubscribe(subscribers))
  for (const isAsync of [false, true]) {
    const { app } = await setUp(t, () => [{ resolveException: ({ query }) => query.resolved }, retry({ on: () => true, delay: 0 })])
    const handler = (request, reply) => {
      request.attempt = (request.attempt ?? 0) + 1
      if (request.query.set) reply.code(418)
      if (request.attempt === Number(request.query.ok)) return 'ok'
      throw Object.assign(new Error(`attempt ${request.attempt}`), { statusCode: request.query.status && Number(request.query.status) })
    }
    app.get('/', isAsync ? async (...args) => handler(...args) : handler)
    for (const [query, ...expected] of [
      ['', 'attempt 3 500'], ['status=409', 'attempt 3 409'], ['set=1', 'attempt 3 418'], ['resolved=1', 'attempt 3 200'], ['ok=2']
    ]) {
      await send(app, `/?${query}`)
      // A sync throw is published at once, as Fastify does.
      const first = `attempt 1 ${{ 'status=409': 409, 'set=1': 418 }[query] ?? 500}`
      t.strictSame(events.splice(0), isAsync ? [...expected, 'asyncEnd'] : [first], query)
    }
  }
})

t.test('a rejection after a sync throw does not end the trace a second time', { skip: !has.carefulErrorPath }, async t => {
  const channel = tracingChannel('fastify.request.handler')
  const events = []
  const subscribers = Object.fromEntries(['start', 'error', 'end', 'asyncEnd'].map(event => [event, () => events.push(event)]))
  channel.subscribe(subscribers)
  t.teardown(() => channel.unsubscribe(subscribers))
  const { app } = await setUp(t, () => [retry({ on: () => true, delay: 0 })])
  let attempts = 0
  app.get('/', () => ++attempts === 1 ? fail('at once')() : attempts === 2 ? Promise.reject(new Error('later')) : 'ok')
  t.equal((await send(app, '/')).body, 'ok')
  t.strictSame(events, ['start', 'error', 'end'])
})
