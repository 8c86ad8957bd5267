import etag from '@fastify/etag'
import { FastifyOtelInstrumentation } from '@fastify/otel'
import { BasicTracerProvider } from '@opentelemetry/sdk-trace-base'
import t from 'tap'
import interceptorsPlugin from '../../lib'
import { bothWays, newApp, setUp } from '../helpers/app'

// A tracer wraps each hook as it is added, which takes its name and its source text.

function withOtel (t, app, spans = []) {
  const otel = new FastifyOtelInstrumentation()
  otel.setTracerProvider(new BasicTracerProvider({ spanProcessors: [{ onStart: span => spans.push(span.name), onEnd () {} }] }))
  t.teardown(() => otel.disable())
  return app.register(otel.plugin())
}

bothWays(t, "a guard at preValidation runs after the app's earlier hook", async (t, awaited) => {
  const before = async app => { await withOtel(t, app); app.addHook('preValidation', async request => { request.isBanned = true }) }
  const { app } = await setUp(t, () => [{ hook: 'preValidation', preHandle: request => !request.isBanned }], { before, awaited })
  app.get('/', () => 'secret')
  for (const url of ['/', '/', '/missing']) t.equal((await app.inject(url)).statusCode, 403)
})

t.test('the ETag is that of the body that beforeSend gives', async t => {
  for (const isTraced of [true, false]) {
    const before = async (app, trace) => {
      if (isTraced) await withOtel(t, app)
      await app.addHook('onSend', async () => trace.push('hook')).register(etag)
    }
    const { app, trace } = await setUp(t, trace => [{ include: '/old', beforeSend: () => trace.push('beforeSend') ?? 'new' }], { before })
    app.get('/old', () => 'old').get('/new', () => 'new')
    const { etag: tag } = (await app.inject('/new')).headers
    trace.take()
    t.strictSame([(await app.inject('/old')).headers.etag, trace.take()], [tag, isTraced ? ['beforeSend', 'hook'] : ['hook', 'beforeSend']])
    t.equal((await app.inject({ url: '/old', headers: { 'if-none-match': tag } })).statusCode, 304)
  }
})

t.test('a route that nothing matches gets a span for onRequest alone', async t => {
  const spans = []
  const { app } = await setUp(
    t,
    () => [{ include: '/other', hook: 'preValidation', beforeSend () {}, afterCompletion () {} }],
    { before: app => withOtel(t, app, spans) }
  )
  app.get('/', ({ query }) => query.fail ? new Error('boom') : 'ok')
  for (const url of ['/', '/', '/?fail=1']) {
    await app.inject(url)
    t.strictSame(spans.splice(0).filter(name => / - interceptors/.test(name)), ['onRequest - interceptorsOnRequest'])
  }
})

t.test('the scope of a route that was declared before the plugin loaded is still known', async t => {
  const app = newApp(t)
  let inner
  await withOtel(t, app)
  app.register(async scope => {
    inner = scope
    scope.register(interceptorsPlugin, { interceptors: [{ name: 'guard', preHandle: () => false }] })
    scope.get('/', () => 'secret')
  })
  await app.ready()
  t.match(inner.explainInterceptors('GET', '/').interceptors, [{ name: 'guard', runs: true }])
})

t.test("a hook that a tracer adds beside one of the plugin's is never shed", async t => {
  const before = (app, trace) => {
    const { addHook } = app
    app.addHook = function (name, hook) {
      if (name === 'preHandler') addHook.call(this, name, async () => trace.push('beside'))
      return addHook.call(this, name, hook)
    }
  }
  const { app, trace } = await setUp(t, () => [], { before })
  await app.get('/', () => 'ok').inject('/')
  t.strictSame(trace.events, ['beside'])
})
