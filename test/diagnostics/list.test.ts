import { join } from 'node:path'
import fastifyStatic from '@fastify/static'
import swagger from '@fastify/swagger'
import t from 'tap'
import interceptorsPlugin, { swaggerTransform } from '../../lib'
import { requireRole } from '../../lib/stock'
import { bothWays, newApp, send, setUp } from '../helpers/app'

const ok = () => 'ok'
const login = mapping => ({ name: 'login', preHandle: () => false, ...mapping })
const withSwagger = { before: app => app.register(swagger, { openapi: {}, transform: swaggerTransform }) }

async function rowsOf (app, method = 'GET', scope = app) {
  await app.ready()
  return scope.listInterceptors().filter(row => row.method === method)
    .map(({ url, interceptors }) => [url, ...interceptors.map(({ name, always }) => always ? name : `${name}?`)].join(' '))
}

t.test('an exclude that names an empty parameter is not "always"', async t => {
  const { app } = await setUp(t, () => [login({ exclude: ['/', '/users/'] })])
  app.get('/users/:id', ok).get('/orders/:id', ok).register(fastifyStatic, { root: join(__dirname, '../fixtures/public'), index: 'denied.html' })
  t.strictSame(await rowsOf(app), ['/users/:id login?', '/orders/:id login', '/* login?'])
  for (const [url, status] of [['/', 200], ['/users/', 200], ['/orders/', 403]]) t.equal((await send(app, url)).statusCode, status)
  t.match(app.printInterceptors(), '/users/:id (GET, HEAD)\n└── login (depends on the path)')

  const page = await setUp(t, () => [login({ exclude: '/' })])
  t.strictSame(await rowsOf(page.app.get('/:page', ok).get('/files/*', ok)), ['/:page login', '/files/* login'])
})

t.test('requireRole is "always" only where roles returns a list, and still calls it for each request', async t => {
  let calls = 0
  const { app } = await setUp(t, () => [{ ...requireRole({ rolesOf: () => [], roles: route => ++calls && route?.config.roles }), name: 'role' }])
  app.get('/typo', { config: { role: ['admin'] } }, ok).get('/admin', { config: { roles: ['admin'] } }, ok).get('/text', { config: { roles: 'admin' } }, ok)
  t.strictSame(await rowsOf(app), ['/typo role?', '/admin role', '/text role?'])
  t.match(app.printInterceptors(), '/typo (GET, HEAD)\n└── role (checks nothing on this route)')
  t.match(app.explainInterceptors('GET', '/typo').interceptors[0].reason, 'it checks nothing on this route')
  calls = 0
  for (const url of ['/typo', '/typo', '/admin']) await send(app, url)
  t.equal(calls, 3)
})

t.test('a config object that is changed for the next route is listed and described as its requests get it', async t => {
  const guard = requireRole({ name: 'login', rolesOf: () => undefined, roles: [], whenRoute: ({ config }) => !config.anonymous })
  const { app } = await setUp(t, () => [guard], withSwagger)
  const config = { anonymous: true }
  app.get('/open', { config }, ok)
  config.anonymous = false
  app.get('/shut', { config }, ok)
  t.strictSame(await rowsOf(app), ['/open', '/shut login'])
  t.strictSame(Object.values(app.swagger().paths).map(({ get }) => '401' in get.responses), [false, true])
})

t.test('a route that was moved is listed by the paths that it serves', async t => {
  const { app } = await setUp(t, () => [login({ exclude: ['/v1/pages/imprint', '/v1/about'] })])
  app.addHook('onRoute', route => { route.url = `/v1${route.url}` }).get('/pages/:name', ok).get('/about', ok).get('/posts/:id?', ok)
  t.strictSame(await rowsOf(app), ['/v1/pages/:name login?', '/v1/about login', '/v1/posts/:id? login'])
  t.strictSame([(await send(app, '/v1/pages/imprint')).statusCode, (await send(app, '/v1/about')).statusCode], [200, 403])
})

t.test('each route and method of the router has one row', async t => {
  const app = newApp(t).get('/admin/', ok).head('/taken', ok)
  let scope
  app.register(async guarded => {
    scope = guarded.get('/jobs::run', { constraints: { host: 'a.test' }, exposeHeadRoute: false }, ok)
    await guarded.register(interceptorsPlugin, { interceptors: [login()] })
    guarded.register(async admin => { admin.get('', ok) }, { prefix: '/admin' })
    guarded.register(async shop => { shop.get('/', ok) }, { prefix: '/shop/' })
    guarded.register(async taken => { taken.get('/', { prefixTrailingSlash: 'no-slash' }, ok) }, { prefix: '/taken' })
  })
  await app.ready()
  t.strictSame((await rowsOf(app, 'GET', scope)).sort(), ['/admin login', '/admin/', '/jobs::run login?', '/shop/ login', '/taken login'])
  t.strictSame((await rowsOf(app, 'HEAD', scope)).sort(), ['/admin login', '/admin/', '/shop/ login', '/taken'])
})

t.test('before ready it warns, and returns the routes so far', async t => {
  const warnings = t.capture(process, 'emitWarning')
  const { app } = await setUp(t, () => [login()], { before: app => { app.addHook('onReady', async () => { app.listInterceptors() }) } })
  t.equal(app.post('/', ok).listInterceptors().length, 1)
  t.match(warnings.args(), [[/Await app.ready\(\)/, { code: 'FST_INTERCEPTORS_NOT_READY' }]])
  await rowsOf(app)
  t.strictSame(warnings.args(), [])
})

bothWays(t, 'whenRoute and context.route have the constraints, where there are some', async (t, awaited) => {
  const seen = []
  const { app } = await setUp(t, () => [
    { preHandle: (_, __, { route }) => seen.push('constraints' in route && route.constraints) > 0 },
    login({ whenRoute: route => route.constraints?.host === 'api.shop.test' })
  ], { awaited })
  app.get('/', { constraints: { host: 'api.shop.test' } }, ok).get('/', ok)
  for (const method of ['GET', 'HEAD']) {
    for (const [host, status] of [['api.shop.test', 403], ['shop.test', 200]]) {
      t.equal((await send(app, { method, url: '/', headers: { host } })).statusCode, status)
    }
  }
  t.strictSame(seen.slice(0, 2), [{ host: 'api.shop.test' }, false])
  if (awaited) t.strictSame(await rowsOf(app), ['/ interceptors[0] login', '/ interceptors[0]'])
})

t.test('describeRoute has the constraints too', async t => {
  const describeRoute = (schema, { constraints }) => ({ summary: constraints.host })
  const { app } = await setUp(t, () => [{ describeRoute }], withSwagger)
  await app.post('/', { constraints: { host: 'a.test' } }, ok).ready()
  t.equal(app.swagger().paths['/'].post.summary, 'a.test')
})

bothWays(t, "the option config adds each route's config", async (t, awaited) => {
  const { app } = await setUp(t, () => [], { awaited })
  await app.post('/a', { config: { roles: ['admin'] } }, ok).post('/b', ok).ready()
  t.strictSame(app.listInterceptors({ config: true }).map(row => row.config), [{ roles: ['admin'] }, {}])
  t.strictSame(Object.keys(app.listInterceptors({ config: false })[0]), ['method', 'url', 'interceptors'])
  for (const options of [true, { config: 'yes' }, { configs: true }]) {
    t.throws(() => app.listInterceptors(options), { code: 'FST_INTERCEPTORS_INVALID_ARGUMENT' })
  }
})

t.test('a route that a transform has given another URL is described by the config that it has', async t => {
  const describeRoute = (schema, { config }) => ({ summary: config.title })
  const transform = given => swaggerTransform({ ...given, route: Object.assign(given.route, { url: '/renamed' }) })
  const { app } = await setUp(t, () => [{ describeRoute }], { before: app => app.register(swagger, { openapi: {}, transform }) })
  await app.post('/', { config: { title: 'Orders' } }, ok).ready()
  t.equal(app.swagger().paths['/'].post.summary, 'Orders')
})
