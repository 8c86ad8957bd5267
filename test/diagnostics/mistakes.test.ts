import { join } from 'node:path'
import autoload from '@fastify/autoload'
import fp from 'fastify-plugin'
import t from 'tap'
import interceptorsPlugin, { fromHook, observer } from '../../lib'
import * as stock from '../../lib/stock'
import { newApp } from '../helpers/app'

const ok = () => 'ok'
const guard = more => ({ name: 'guard', preHandle: () => true, ...more })

/** The warnings of an app that starts under 'strict'. Each must also be a process warning, and 'off' must give none. */
async function warningsOf (t, build, patternCheck = 'strict') {
  const emitted = t.capture(process, 'emitWarning')
  const found = []
  for (const setting of [patternCheck, 'off']) {
    const app = newApp(t)
    await build(app, { patternCheck: setting })
    await app.ready()
    found.push(app.logs.map(log => log.msg))
  }
  t.strictSame([emitted.args().map(([message]) => message), found[1]], [found[0], []])
  emitted.restore()
  return found[0]
}

const warningsFor = (t, ...given) => warningsOf(t, async (app, options) => {
  await app.register(interceptorsPlugin, options)
  app.get('/admin/users', ok).addInterceptor(...given)
})

async function expectOne (t, warnings, pattern) {
  const found = await warnings
  t.equal(found.length, 1, String(pattern), { found })
  t.match(found[0], pattern)
}

t.test('a scope without routes', async t => {
  const inPlugin = (work, wrap = plugin => plugin) => async (app, options) => {
    await app.register(interceptorsPlugin, options)
    app.register(wrap(async scope => work(scope))).get('/', ok)
  }
  const adding = scope => { scope.addInterceptor(guard()) }
  await expectOne(t, warningsOf(t, inPlugin(adding)), /"guard" never runs. This scope has no routes: wrap the plugin in fastify-plugin/)
  t.match(
    await warningsOf(t, inPlugin(scope => { scope.addInterceptor(guard({ include: '/' })) }), 'warn'),
    [/never runs/, /matches no route. This scope has no routes/]
  )

  for (const build of [
    inPlugin(adding, fp),
    inPlugin(scope => adding(scope.setNotFoundHandler(ok)), plugin => async app => { app.register(plugin, { prefix: '/lost' }) }),
    inPlugin(scope => adding(scope.register(async inner => { inner.get('/inner', ok) }))),
    (app, options) => app.register(interceptorsPlugin, { ...options, interceptors: [guard()] })
  ]) t.strictSame(await warningsOf(t, build), [])
})

t.test('the plugin in a scope of its own', async t => {
  const building = (interceptors, config) => (app, options) => {
    app.register(async scope => { await scope.register(interceptorsPlugin, { ...options, interceptors }) }).get('/a', { config }, ok)
  }
  await expectOne(t, warningsOf(t, building([guard()])), /"guard" never runs. This scope has no routes/)
  await expectOne(t, warningsOf(t, building([])), /reaches no route. This scope has no routes/)
  await expectOne(t, warningsOf(t, building([], { interceptors: [guard()] })), /"guard" of the route \/a never runs.*This scope has no routes/)
  const withRoute = (app, options) => {
    app.register(async scope => { scope.register(interceptorsPlugin, options).get('/b', ok) }).get('/a', { config: { interceptors: [{ preHandle: ok }] } }, ok)
  }
  await expectOne(t, warningsOf(t, withRoute), /"config.interceptors\[0]" of the route \/a never runs.*Register it at the root/)
})

t.test('a plugin that adds its interceptor to several scopes needs routes in one of them', async t => {
  async function hooks (scope, { hasRoute }) {
    scope.addInterceptor(guard())
    if (hasRoute) scope.get('/', ok)
  }
  t.strictSame(await warningsOf(t, (app, options) => app.register(interceptorsPlugin, options).register(hooks, { hasRoute: true }).register(hooks)), [])
  const dir = join(__dirname, '../fixtures/autohooks')
  t.strictSame(
    await warningsOf(t, (app, options) => app.register(interceptorsPlugin, options).register(autoload, { dir, autoHooks: true, cascadeHooks: true })),
    []
  )
})

t.test("a callback with a hook's parameters", async t => {
  class Wrapper { async postHandle ({ url, headers: { host } }, [reply], payload) { return [url, host, reply, payload] } }
  for (const [interceptor, pattern] of [
    [
      { name: 'data', postHandle: (request, reply, payload) => ({ data: payload }) },
      /^Interceptor "data": the third parameter .* is the context, not "payload", and the payload is the fourth. Write postHandle\(.*, context, payload\)/
    ],
    [new Wrapper(), /"Wrapper".*payload is the fourth/],
    [{ beforeSend: async function (request, reply, payload, done) {} }, /Write beforeSend\(request, reply, context, body\)/],
    [{ afterCompletion (request, reply, error) {} }, /the error is the fourth/],
    [{ resolveException: function named (request, reply, err) {} }, /not "err"/],
    [{ preHandle (request, reply, done) {} }, /no "done".*Write preHandle\(request, reply, context\)\./],
    [observer({ preHandle (request, reply, next) {} }), /not "next". Write preHandle/],
    [{ postHandle (request, reply, context, done) {} }, /no "done"/],
    [{ around: async (ctx, next) => next() }, /Write around\(request, reply, context, next\)/],
    [{ around: (next) => next() }, /first two parameters/],
    [{ around (request, reply, next) {} }, /and next is the fourth/]
  ]) await expectOne(t, warningsFor(t, interceptor), pattern)

  const wrong = (request, reply, payload) => payload
  for (const interceptor of [
    { postHandle (request, reply, { state }, payload) {}, around: (request, reply, context, done) => done() },
    { postHandle: wrong.bind(null) },
    { postHandle: request => wrong(request, 1, 'payload') },
    { postHandle (request, reply = ok(1, 2), payload) {} },
    { postHandle (request, reply, payloadContext) {} },
    fromHook((request, reply, done) => done())
  ]) t.strictSame(await warningsFor(t, interceptor), [], String(interceptor.postHandle))
})

t.test("a route's own interceptor is checked once, however many routes have it", async t => {
  const config = { interceptors: [{ postHandle: (request, reply, payload) => payload }] }
  await expectOne(t, warningsOf(t, (app, options) => {
    app.register(interceptorsPlugin, options).get('/a', { config }, ok).get('/b', { config }, ok).get('/bad', { config: { interceptors: 'bad' } }, ok)
  }), /of GET \/a": the third parameter/)
})

t.test('paths under a key that is ignored', async t => {
  class Mapped { constructor () { this.paths = ['/a', /b/] } preHandle () { return true } }
  for (const [interceptor, pattern] of [
    [guard({ path: '/admin/**' }), /"guard": "path" is ignored, so it runs for every path. Use include or exclude: \{ include: '\/admin\/\*\*' }/],
    [new Mapped(), /include: \[ '\/a', \/b\/ ]/],
    [guard({ prefix: '/admin' }), /include: '\/admin\/\*\*'/],
    [guard({ match: 'GET /a' }), /"match" is ignored/],
    [guard({ include: '/**', except: ['/login'] }), /those paths too.*exclude: \[ '\/login' ]/]
  ]) await expectOne(t, warningsFor(t, interceptor), pattern)

  class Redirect { path = '/login'; get #target () { return this.path } preHandle (_, reply) { return reply.redirect(this.#target) } }
  for (const interceptor of [
    guard({ prefix: 'session:', paths: [], match: ok }),
    guard({ path: '/login', include: '/admin/**' }),
    { path: '/login', get target () { return this.path }, preHandle: ok },
    guard({ prefix: '/v1', preHandle ({ url }) { const { prefix } = this; return url.startsWith(prefix) } }),
    new Redirect()
  ]) t.strictSame(await warningsFor(t, interceptor), [])
})

t.test('a second argument of addInterceptor', async t => {
  for (const second of [{ include: '/admin/**' }, '/admin/**']) {
    await expectOne(t, warningsFor(t, guard(), second), /second argument.*Put it on the interceptor.*\{ interceptor, include: '\/admin\/\*\*' }/)
  }
  t.strictSame(await warningsOf(t, async (app, options) => {
    await app.register(interceptorsPlugin, options)
    for (const list of [[guard()], new Set([guard()]), new Map([['guard', guard()]])]) list.forEach(app.addInterceptor, app)
    app.addInterceptor(guard(), {})
  }), [])
})

t.test('no stock interceptor gets a warning', async t => {
  const writing = stock.transaction(work => work({}))
  const interceptors = [
    stock.accessLog(), stock.cache({ ttl: 1 }), stock.cacheControl('no-store'), stock.cacheControl('max-age=1'), stock.deprecation({ date: '2027-01-31' }),
    stock.envelope(), stock.idempotency({ scope: ok }), stock.idempotency({ scope: ok, transaction: writing }), stock.localeChange({ locales: ['en'] }),
    stock.requireRole({ rolesOf: ok, roles: [] }), stock.retry({ on: ok }), stock.serverTiming(), stock.timeLimit(1), writing
  ]
  t.strictSame(await warningsOf(t, (app, options) => app.register(interceptorsPlugin, { ...options, interceptors }).get('/', ok)), [])
})

t.test('the advice for a lone star covers deeper routes', async t => {
  for (const [include, advice] of [['*', "'/**'"], ['GET *', "'GET /**'"]]) {
    await t.rejects(newApp(t).register(interceptorsPlugin, { interceptors: [guard({ include })] }).ready(), { message: `Write ${advice}.` })
  }
})
