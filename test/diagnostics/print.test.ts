import t from 'tap'
import interceptorsPlugin from '../../lib'
import { newApp, setUp } from '../helpers/app'

const handler = () => 'ok'
const lines = (...each) => each.map(line => `${line}\n`).join('')

t.test('each route has its chain in order, marked where it depends on the request', async t => {
  const { app } = await setUp(t, trace => [
    trace.spy('login', { exclude: ['/login', '/users/me'] }),
    trace.spy('csrf', { methods: 'POST', when: () => true }),
    trace.spy('log', { hook: 'onRequest' })
  ])
  app.get('/users/:id', handler)
  app.route({ method: ['GET', 'POST'], url: '/login', handler })
  app.get('/health', { config: { skipInterceptors: ['log', 'login'] } }, handler)
  app.put('/v', { constraints: { host: /a\.test/ } }, handler)
  app.register(async admin => {
    admin.addInterceptor({ name: 'audit', order: -1, afterCompletion () {} })
    admin.delete('/', { config: { interceptors: [{ name: 'own', postHandle () {} }] } }, handler)
  }, { prefix: '/admin' })
  await app.ready()

  t.equal(app.printInterceptors(), lines(
    '/admin (DELETE)', '├── log (onRequest)', '├── audit', '├── login', '└── own',
    '/health (GET, HEAD)', '└── (no interceptors)',
    '/login (GET, HEAD)', '└── log (onRequest)',
    '/login (POST)', '├── log (onRequest)', '└── csrf (depends on when())',
    '/users/:id (GET, HEAD)', '├── log (onRequest)', '└── login (depends on the path)',
    '/v (PUT) {"host":"/a\\\\.test/"}', '├── log (onRequest)', '└── login'
  ))
})

t.test('a HEAD route that follows a GET route keeps its own URL, scope, config and constraints', async t => {
  const { app } = await setUp(t, trace => [trace.spy('login')])
  const get = url => app.get(url, { exposeHeadRoute: false }, handler)
  get('/a').head('/b', handler)
  get('/config').head('/config', { config: { skipInterceptors: ['login'] } }, handler)
  get('/host').head('/host', { constraints: { host: 'a.test' } }, handler)
  get('/scope').register(async scope => {
    scope.addInterceptor({ name: 'inner', preHandle: () => true })
    scope.head('/scope', handler)
  })
  await app.ready()

  t.equal(app.printInterceptors(), lines(
    '/a (GET)', '└── login',
    '/b (HEAD)', '└── login',
    '/config (GET)', '└── login',
    '/config (HEAD)', '└── (no interceptors)',
    '/host (GET)', '└── login',
    '/host (HEAD) {"host":"a.test"}', '└── login',
    '/scope (GET)', '└── login',
    '/scope (HEAD)', '├── login', '└── inner'
  ))
})

t.test('routes that the plugin did not see are there too, in their scopes', async t => {
  const app = newApp(t)
  const spy = name => ({ name, preHandle: () => true })
  app.put('/outside', handler)
  app.register(async api => {
    api.register(interceptorsPlugin, { interceptors: [spy('api')] })
    for (const url of ['/a::b', '/files/*', '/users/:id', '/users/:name/posts', '/100%']) api.put(url, handler)
    api.register(async v2 => {
      v2.register(interceptorsPlugin, { interceptors: [spy('v2')] })
      v2.put('/x', { constraints: { version: '2.0.0' } }, handler)
    }, { prefix: '/v2' })
    app.decorate('print', () => api.printInterceptors())
  }, { prefix: '/api' })
  await app.ready()

  const note = '[declared before the plugin loaded, so its config is not counted]'
  t.equal(app.print(), lines(
    ...['/100%', '/a::b', '/files/*', '/users/:id', '/users/:name/posts'].flatMap(url => [`/api${url} (PUT) ${note}`, '└── api']),
    '/api/v2/x (PUT) {"version":"2.0.0"}', '├── api', '└── v2',
    '/outside (PUT)', '└── (no interceptors)'
  ))
})

t.test('a route is listed once, however the router spells it', async t => {
  const { app } = await setUp(t, trace => [trace.spy('a')], { server: { caseSensitive: false, ignoreTrailingSlash: true, ignoreDuplicateSlashes: true } })
  for (const url of ['/Upper/', '/a//b', '/opt/:id?', '/:lang?', '*']) app.put(url, handler)
  t.strictSame(app.printInterceptors().match(/^\S+(?= \(PUT)/gm), ['*', '/:lang?', '/Upper/', '/a//b', '/opt/:id?'])
})

t.test('a colon that is text, or part of a regular expression, makes no route of its own', async t => {
  for (const awaited of [true, false]) {
    const { app } = await setUp(t, trace => [trace.spy('a')], { awaited })
    const urls = ['/h/:a(x|:y)/z', '/r/::s', '/r/t', '/v/::s([)', '/v/t', '/w/::(']
    for (const url of urls) app.put(url, handler)
    app.put('/c/:id', { constraints: { host: 'a.test' } }, handler)
    await app.ready()
    t.strictSame(app.printInterceptors().match(/^\S+(?= \(PUT)/gm), ['/c/:id', ...urls])
  }
})

t.test('an early route is listed with its innermost scope, whichever got its interceptors first', async t => {
  const app = newApp(t)
  let print
  await app.register(async outer => {
    await outer.register(async inner => {
      inner.put('/early', () => { throw new Error('boom') })
      await inner.register(interceptorsPlugin, { interceptors: [{ name: 'inner', preHandle: () => true }] })
    })
    await outer.register(interceptorsPlugin, { interceptors: [{ name: 'outer', preHandle: () => true }] })
    print = outer.printInterceptors
  })
  t.match((await app.inject({ method: 'PUT', url: '/early' })).json(), { statusCode: 500, message: 'boom' })
  t.match(print(), /outer\n└── inner\n$/)
})
