import t from 'tap'
import interceptorsPlugin from '../../lib'
import { bothWays, newApp, setUp } from '../helpers/app'
import { has } from '../helpers/versions'

bothWays(t, 'it names the route, the path, and what decided each interceptor', async (t, awaited) => {
  const { app, trace } = await setUp(t, trace => [
    trace.spy('all'),
    trace.spy('included', { include: ['/other', '/admin/**'] }),
    trace.spy('missed', { include: ['/admin/*', 'POST /**'] }),
    trace.spy('excluded', { exclude: '/admin/users/{id:[0-9]+}' }),
    trace.spy('writes', { methods: ['post', 'put'] }),
    trace.spy('noReads', { excludeMethods: 'GET' }),
    trace.spy('first', { order: -1, when: () => trace.push('when') })
  ], { awaited })
  app.addHook('onRequest', async () => trace.push('hook'))
  app.get('/admin/users/:id', trace.handler())
  await app.ready()

  const unseen = awaited ? '' : '; the route was declared before the plugin loaded, so its config is not counted'
  t.strictSame(app.explainInterceptors('head', '/%61dmin/users/7?page=2'), {
    route: '/admin/users/:id',
    path: '/admin/users/7',
    interceptors: [
      { name: 'first', runs: true, reason: `it has no include, so it covers every path; unless when(request) leaves it out${unseen}` },
      { name: 'all', runs: true, reason: `it has no include, so it covers every path${unseen}` },
      { name: 'included', runs: true, reason: `include '/admin/**' matches${unseen}` },
      { name: 'missed', runs: false, reason: "no include pattern matches: '/admin/*', 'POST /**'" },
      { name: 'excluded', runs: false, reason: "exclude '/admin/users/{id:[0-9]+}' matches" },
      { name: 'writes', runs: false, reason: 'methods (POST, PUT) does not cover HEAD' },
      { name: 'noReads', runs: false, reason: 'excludeMethods (GET) covers HEAD' }
    ]
  })
  t.strictSame(trace.events, [])
})

const reasons = (app, url) => app.explainInterceptors('GET', url).interceptors.map(({ name, runs, reason }) => `${name} ${runs}: ${reason}`)

t.test('skips, prefixes, ambiguous paths and not-found scopes', async t => {
  const { app, trace } = await setUp(t, trace => [trace.spy('outer', { notFound: false })])
  app.register(async files => {
    files.addInterceptor(trace.spy('login', { exclude: '/open/**' }))
    files.get('/open/*', { config: { skipInterceptors: ['outer'] } }, trace.handler())
    files.setNotFoundHandler(trace.handler())
  }, { prefix: '/files' })
  app.setNotFoundHandler({ config: { interceptors: [trace.spy('lost')] } }, trace.handler())
  await app.ready()

  t.strictSame(
    reasons(app, '/files/open/a'),
    ["outer false: named in the route's config.skipInterceptors", "login false: exclude '/open/**' matches under the prefix /files"]
  )
  t.match(reasons(app, '/files/open/../a')[1], /^login true: .*the path is ambiguous, and also reads as \/a$/)
  t.match(reasons(app, '/files/open/../../a')[1], /^login true: .*reads as one outside the prefix$/)
  t.strictSame(
    reasons(app, '/files/missing'),
    ['outer false: no route matches, and notFound is false', 'login true: it has no include, and no exclude matches under the prefix /files']
  )
  t.match(app.explainInterceptors('GET', '/filesystem'), { route: undefined, interceptors: [{ name: 'outer' }, { name: 'lost' }] })
})

t.test('a route with constraints counts where no other matches', async t => {
  const { app, trace } = await setUp(t, () => [])
  const named = (name, constraints) => ({ constraints, config: { interceptors: [trace.spy(name)] } })
  for (const [url, options] of [
    ['/a', named('v1', { version: '1.0.0' })],
    ['/a', named('plain')],
    ['/b', named('v1', { version: '1.0.0' })],
    ['/b', named('v2', { version: '2.0.0' })]
  ]) {
    app.get(url, options, trace.handler())
  }
  t.match([reasons(app, '/a'), reasons(app, '/b')], [[/^plain/], [/^v1/]])
})

t.test('it follows maxParamLength', async t => {
  for (const server of [{ maxParamLength: 200 }, ...has.routerOptions ? [{ routerOptions: { maxParamLength: 200 } }] : []]) {
    const { app, trace } = await setUp(t, () => [], { server })
    app.get('/:id', trace.handler())
    t.equal(app.explainInterceptors('GET', `/${'a'.repeat(200)}`).route, '/:id')
    t.equal(app.explainInterceptors('GET', `/${'a'.repeat(201)}`).route, undefined)
  }
})

t.test('it refuses what is no request', async t => {
  const { app, trace } = await setUp(t, () => [])
  app.get('/:id', trace.handler())
  for (const [method, url, message] of [
    ['/a', undefined, 'give an HTTP method'],
    ['GET', undefined, 'give one such as'],
    ['GET', 'a', "'a'"],
    ['GET', '/%zz', 'malformed']
  ]) {
    t.throws(() => app.explainInterceptors(method, url), { code: 'FST_INTERCEPTORS_INVALID_REQUEST', message })
  }
})

t.test("a scope's not-found handler counts though it was set before the plugin loaded", async t => {
  let explain
  const app = newApp(t)
  await app.register(async scope => {
    scope.setNotFoundHandler((_, reply) => reply.code(404).send())
    await scope.register(interceptorsPlugin, { interceptors: [{ name: 'guard', preHandle: () => false }] })
    explain = scope.explainInterceptors
  }, { prefix: '/files' })
  for (const [url, names, status] of [['/files/missing', ['guard'], 403], ['/missing', [], 404]]) {
    t.strictSame([(await app.inject(url)).statusCode, explain('GET', url).interceptors.map(each => each.name)], [status, names])
  }
})

t.test('what follows a semicolon may be malformed where that ends the path', async t => {
  const { app } = await setUp(t, trace => [trace.spy('a')], { server: { useSemicolonDelimiter: true } })
  t.match(app.explainInterceptors('GET', '/missing;%zz'), { route: undefined, path: '/missing' })
})
