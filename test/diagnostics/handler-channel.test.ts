import { tracingChannel } from 'node:diagnostics_channel'
import t from 'tap'
import { newApp, send, setUp } from '../helpers/app'
import { tx } from '../helpers/replies'
import { fail } from '../helpers/trace'
import { has } from '../helpers/versions'

// Fastify's own tracing channel says what it says without the plugin.

t.test("Fastify's tracing channel", { skip: !has.carefulErrorPath }, async t => {
  const channel = tracingChannel('fastify.request.handler')
  const events = []
  const subscribers = Object.fromEntries(['start', 'end', 'asyncEnd'].map(event => [event, ({ async }) => events.push(event === 'end' ? `end async:${async}` : event)]))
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
        t.strictSame(await eventsOf(await intercepted(interceptor), handler, errorHandler), await eventsOf(newApp(t), handler, errorHandler), `${handler}, ${errorHandler}`)
      }
    }
  }
  t.strictSame(await eventsOf(await intercepted({ hook: 'handler', preHandle: () => false }), () => 'ok'), [], 'a stop starts no span')
  const resolved = await eventsOf(await intercepted({ resolveException: async () => 'resolved' }), fail('boom'), async () => 'handled')
  t.strictSame(resolved, ['start', 'end async:true', 'asyncEnd'], 'an error that is resolved ends its span')
})
