import t from 'tap'
import { refuse } from '../../lib'
import { bothWays, send, setUp } from '../helpers/app'
import { elsewhere } from '../helpers/elsewhere'
import { error, seen } from '../helpers/replies'
import { fail, turn } from '../helpers/trace'

// Fastify's error handlers and not-found handler answer as they do without the plugin.

t.test("an async error handler's reply stands behind an async onSend hook, though it returns nothing", async t => {
  const { app, trace } = await setUp(t, trace => [trace.spy('a')], { before: app => { app.addHook('onSend', () => turn()) } })
  app.setErrorHandler(async (_error, _, reply) => { reply.code(418).send('handled') })
  t.match(await send(app.get('/', fail('boom')), '/'), { statusCode: 418, body: 'handled' })
  t.equal(trace.endings.a.outcome, 'failed')
})

t.test('a request that an earlier hook sends to the not-found handler is intercepted', async t => {
  const before = app => { app.addHook('onRequest', (request, reply, done) => { reply.callNotFound() }) }
  const { app, trace } = await setUp(t, trace => [trace.spy('a', { hook: 'onRequest', preHandle: () => false })], { before })
  app.get('/', trace.handler())
  t.equal((await send(app, '/')).statusCode, 403)
})

t.test("an error of the plugin's is an ordinary error to an error handler that redirects", async t => {
  const failing = { around: (...args) => args[3]().then(fail('commit')) }
  for (const interceptor of [{ preHandle: () => false }, { preHandle: () => refuse(error(401)) }, failing, { postHandle: fail('post') }]) {
    const { app } = await setUp(t, () => [interceptor])
    app.setErrorHandler((_error, _, reply) => { reply.redirect('/login') })
    app.get('/', (_, reply) => reply.code(201) && 'ok')
    t.match(await app.inject('/'), { statusCode: 302, headers: { location: '/login' } })
  }
})

t.test('refuse() stops a request with an error of its own, and is no failure', async t => {
  const { app, trace } = await setUp(t, trace => [
    trace.spy('a', { resolveException: () => 'resolved' }),
    { preHandle: async ({ query }) => refuse(query.status ? error(401) : new Error('plain')) }
  ])
  app.setErrorHandler(async ({ message }) => message).get('/', trace.handler())
  t.strictSame([seen(await send(app, '/')), seen(await send(app, '/?status=1'))], [[403, 'plain'], [401, 'error 401']])
  t.strictSame([trace.endings.a, trace.events.includes('handler')], [{ outcome: 'stopped', error: undefined, status: 401 }, false])
  t.throws(() => refuse('no'), { code: 'FST_INTERCEPTORS_INVALID_ARGUMENT' })
})

t.test("an error handler that fails while it answers a guard's 403 fails the request", async t => {
  for (const errorHandler of [fail('broken'), async () => fail('broken')(), (_error, _, reply) => { elsewhere(() => reply.send(new Error('broken'))) }]) {
    const { app, trace } = await setUp(t, trace => [trace.spy('a'), { preHandle: () => false }])
    await send(app.setErrorHandler(errorHandler).get('/', trace.handler()), '/')
    t.has(trace.endings.a, { outcome: 'failed', error: 'broken' })
  }
})

bothWays(t, 'the guards that a failed request has not come to guard the not-found handler', async (t, awaited) => {
  const { app, trace } = await setUp(t, trace => [trace.spy('a', { hook: 'handler', preHandle: request => request.query.user === 'bo' })], { awaited })
  app.setErrorHandler((error, _, reply) => { error.validation ? reply.callNotFound() : reply.send(error) }).setNotFoundHandler(async () => 'fallback')
  app.get('/', { schema: { querystring: { type: 'object', required: ['id'] } } }, trace.handler())
  t.equal((await send(app, '/')).statusCode, 403)
  t.strictSame([(await send(app, '/?user=bo')).body, trace.events], ['fallback', ['a.pre', 'a.pre', 'a.after']])
})
