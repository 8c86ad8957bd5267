import swagger from '@fastify/swagger'
import t from 'tap'
import interceptorsPlugin, { observer, refuse, shortCircuit, stateOf, swaggerTransform } from '../../lib'
import { accessLog, requireRole } from '../../lib/stock'
import { chainOf, newApp, send, setUp } from '../helpers/app'
import { fail } from '../helpers/trace'

const ok = () => 'ok'
const unlessAnonymous = route => route.config.anonymous !== true
const anonymous = { config: { anonymous: true } }
const rowsOf = app => app.listInterceptors().map(({ method, url, interceptors }) =>
  [method, url, ...interceptors.map(({ name, always }) => always ? name : `${name}?`)].join(' '))

t.test('whenRoute decides for the route, and the diagnostics and OpenAPI are exact', async t => {
  let asked = 0
  const guard = requireRole({ rolesOf: () => undefined, roles: ['user'], whenRoute: route => ++asked > 0 && unlessAnonymous(route) })
  const { app } = await setUp(t, () => [guard], { before: app => app.register(swagger, { openapi: {}, transform: swaggerTransform }) })
  app.post('/open', anonymous, ok).post('/shut', ok)
  const statuses = () => Promise.all(['/open', '/shut', '/missing'].map(async url => (await send(app, { method: 'POST', url })).statusCode))
  t.strictSame(await statuses(), [200, 401, 401])
  asked = 0
  t.strictSame([await statuses(), asked], [[200, 401, 401], 0])

  t.strictSame(app.explainInterceptors('POST', '/open').interceptors, [{ name: 'requireRole', runs: false, reason: 'whenRoute leaves the route out' }])
  t.strictSame(app.listInterceptors(), [
    { method: 'POST', url: '/open', interceptors: [] },
    { method: 'POST', url: '/shut', interceptors: [{ name: 'requireRole', hook: 'preHandler', always: true }] }
  ])
  t.strictSame(Object.values(app.swagger().paths).map(({ post }) => Object.keys(post.responses)), [['200'], ['200', '401', '403']])
})

t.test('where it accepts GET it covers HEAD, and it may accept HEAD alone', async t => {
  const { app, trace } = await setUp(t, trace => ['GET', 'HEAD', 'POST'].map(method => trace.spy(method, {
    whenRoute: route => route.method === method && route.config.method === method
  })))
  app.get('/', ok).route({ method: ['GET', 'POST'], url: '/both', handler: ok })
  for (const url of ['/', '/both']) {
    t.strictSame([await chainOf(app, trace, url), await chainOf(app, trace, { method: 'HEAD', url })], [['GET'], ['GET', 'HEAD']])
  }
  t.strictSame(rowsOf(app).filter(row => row.startsWith('HEAD')), ['HEAD / GET HEAD', 'HEAD /both GET HEAD'])
})

t.test('a whenRoute that throws or gives no boolean stops the start-up, or shuts a route that start-up could not see', async t => {
  for (const [whenRoute, message] of [
    [fail('boom'), /"login" threw for GET \/: Error: boom/],
    [() => undefined, /returned undefined/],
    [() => Promise.resolve(true), /returned a promise/]
  ]) {
    const login = { name: 'login', whenRoute, preHandle: () => true }
    const seen = await setUp(t, () => [login])
    await t.rejects(seen.app.get('/', ok).ready(), { code: 'FST_INTERCEPTORS_INVALID_PREDICATE', message })
    const own = await setUp(t, () => [])
    await t.rejects(own.app.get('/', { config: { interceptors: [login] } }, ok).ready(), { message })
    const { app } = await setUp(t, () => [login], { awaited: false })
    app.get('/', ok)
    for (let count = 0; count < 2; count++) t.match((await send(app, '/')).json(), { statusCode: 500, message })
  }
  await t.rejects(setUp(t, () => [{ whenRoute: async () => true, preHandle: ok }]), { code: 'FST_INTERCEPTORS_INVALID_MAPPING' })
})

t.test('whenRoute gets the declared URL of a route that was moved, in the diagnostics too', async t => {
  const { app, trace } = await setUp(t, trace => [trace.spy('a', { whenRoute: ({ url }) => url.startsWith('/v1'), describeRoute: () => ({ hide: true }) })],
    { before: app => app.register(swagger, { openapi: {}, transform: swaggerTransform }) })
  app.addHook('onRoute', route => { route.url = `/v1${route.url}` }).post('/orders', ok)
  t.strictSame(
    [await chainOf(app, trace, { method: 'POST', url: '/v1/orders' }), rowsOf(app), Object.keys(app.swagger().paths)],
    [[], ['POST /v1/orders'], ['/v1/orders']]
  )
  const byHand = { method: 'POST', url: '/v1/orders' }
  t.strictSame(
    swaggerTransform({ schema: {}, url: byHand.url, route: byHand }).schema,
    { hide: true },
    'a route that does not say how it was declared goes by its URL'
  )
})

t.test('the list has every route, and in doubt says that an interceptor may not run', async t => {
  const app = newApp(t).post('/outside', ok)
  let list
  await app.register(async scope => {
    scope.post('/early', ok)
    await scope.register(interceptorsPlugin, {
      interceptors: [{ name: 'login', exclude: '/users/me', preHandle: ok }, { name: 'some', when: () => true, preHandle: ok }]
    })
    list = scope.post('/users/:id', ok).post('/hosted', { constraints: { host: 'a.test' } }, ok)
  }).ready()
  t.strictSame(rowsOf(list).sort(), ['POST /early login? some?', 'POST /hosted login some?', 'POST /outside', 'POST /users/:id login? some?'])
  t.strictSame(list.listInterceptors().flatMap(({ constraints }) => constraints ?? []), [{ host: 'a.test' }])
})

t.test("configureRoutes reaches the scopes inside, another plugin's too; the nearest value wins, and skips add up", async t => {
  const { app, trace } = await setUp(t, trace => [trace.spy('login', { whenRoute: unlessAnonymous }), trace.spy('a'), trace.spy('b'), trace.spy('c')])
  const shared = { config: { roles: ['own'], skipInterceptors: ['c'] } }
  const config = ({ routeOptions: { config: { roles } } }) => roles
  app.register(async outer => {
    outer.configureRoutes({ anonymous: true, roles: ['outer'] })
    outer.configureRoutes({ skipInterceptors: ['a'] })
    outer.register(async plugin => { plugin.get('/docs', config) })
    outer.register(async inner => {
      inner.configureRoutes({ anonymous: false, skipInterceptors: ['b'] })
      inner.get('/inner', shared, config)
    })
  }).get('/beside', shared, config)
  for (const [url, chain, roles] of [['/docs', ['b', 'c'], ['outer']], ['/inner', ['login'], ['own']], ['/beside', ['login', 'a', 'b'], ['own']]]) {
    t.strictSame(
      [await chainOf(app, trace, { method: 'HEAD', url }), await chainOf(app, trace, url), (await send(app, url)).json()],
      [chain, chain, roles],
      url
    )
    t.ok(rowsOf(app).includes(['GET', url, ...chain].join(' ')))
    trace.take()
  }
})

t.test('configureRoutes refuses what would leave a route without its config', async t => {
  for (const [declare, message] of [
    [scope => scope.configureRoutes('anonymous'), /Give an object/],
    [scope => scope.configureRoutes({ interceptors: [] }), /addInterceptor/],
    [scope => scope.configureRoutes({ skipInterceptors: 'a' }), /Give an array/],
    [scope => scope.configureRoutes({ skipInterceptor: ['a'] }), /Did you mean/],
    [scope => { scope.configureRoutes({ skipInterceptors: [] }); scope.get('/', { config: { skipInterceptors: 'a' } }, ok) }, /Give an array/],
    [scope => scope.get('/a', ok).get('/b', ok).configureRoutes({}), /GET \/a was declared before configureRoutes/],
    [async scope => { await scope.register(async inner => { inner.get('/a', ok) }); scope.configureRoutes({}) }, /GET \/a was declared before/]
  ]) await t.rejects((await setUp(t, () => [])).app.register(async scope => { await declare(scope) }).ready(), { message })

  const { app } = await setUp(t, () => [], { before: app => { app.get('/early', ok) } })
  app.configureRoutes({ anonymous: true })
  await t.rejects(app.ready(), { message: /\/early was declared before the plugin loaded/ })
})

t.test('skipInterceptors takes the interceptor itself', async t => {
  const [users, admins] = [['user'], ['admin']].map(roles => requireRole({ rolesOf: () => ['user'], roles }))
  const watcher = { preHandle: fail('ran') }
  const { app } = await setUp(t, () => [users, { interceptor: admins }, observer(watcher)], { patternCheck: 'strict' })
  app.get('/', { config: { skipInterceptors: [admins, watcher] } }, ok)
  t.strictSame([(await send(app, '/')).body, rowsOf(app)[0]], ['ok', 'GET / requireRole'])
})

t.test('stoppedBy names the guard that refused, and refusal is its error', async t => {
  const no = new Error('no')
  const verdicts = {
    refuse: () => refuse(no),
    false: () => false,
    reply: reply => reply.code(401).send(),
    answer: () => shortCircuit('cached'),
    throw: fail('boom'),
    pass: () => true
  }
  const { app, trace } = await setUp(t, trace => [
    accessLog(),
    { afterCompletion (_, { statusCode }, { stoppedBy, refusal }) { trace.push([statusCode, stoppedBy, refusal === no || refusal?.code]) } },
    { name: 'login', preHandle: ({ params }, reply) => verdicts[params.verdict](reply) }
  ], { server: { level: 'info' } })
  app.get('/:verdict', ok)
  for (const verdict of Object.keys(verdicts)) await send(app, `/${verdict}`)
  t.strictSame(trace.events, [
    [403, 'login', true],
    [403, 'login', 'FST_INTERCEPTORS_FORBIDDEN'],
    [401, 'login', undefined],
    ...[200, 500, 200].map(status => [status, undefined, undefined])
  ])
  t.strictSame(app.logs.filter(log => log.msg === 'request ended').map(log => log.stoppedBy), ['login', 'login', 'login', undefined, undefined, undefined])
})

t.test('stateOf may be optional, and knows an interceptor that has not run yet', async t => {
  const login = { name: 'login', exclude: '/open', preHandle (_, __, { state }) { state.user = 'ada'; return true } }
  const { app } = await setUp(t, () => [login])
  const optional = request => ({ state: stateOf(login, request, { optional: true }) })
  app.get('/', optional).get('/open', optional).get('/early', { onRequest: async request => { stateOf(login, request) } }, ok)
  t.strictSame([(await send(app, '/')).json(), (await send(app, '/open')).json()], [{ state: { user: 'ada' } }, {}])
  t.match((await send(app, '/early')).json(), { code: 'FST_INTERCEPTORS_NO_STATE', message: /has not run for this request yet/ })
})

t.test('a class that keeps its delegate in a member named interceptor is refused', async t => {
  class Guard { interceptor = { afterCompletion () {} }; preHandle () { return false } }
  class WithFields extends Guard { users = []; preHandle = () => false }
  for (const guard of [new Guard(), new WithFields(), Object.create(new Guard())]) {
    await t.rejects(setUp(t, () => [guard]), { message: /Make the member #private, or rename it/ })
  }
})

t.test("a scope's / route has one answer for GET and HEAD, with and without its slash, and it is the one that is listed", async t => {
  for (const [prefixTrailingSlash, exclude] of [['both', '/users'], ['both', '/users/'], ['slash', '/users'], ['slash', '/users/'], ['no-slash', '/users']]) {
    const { app } = await setUp(t, () => [{ name: 'login', exclude, preHandle: () => false }])
    await app.register(async users => { users.get('/', { prefixTrailingSlash }, ok) }, { prefix: '/users' }).ready()
    const answers = []
    for (const method of ['GET', 'HEAD']) {
      for (const url of ['/users', '/users/'].filter(url => app.hasRoute({ method, url }))) answers.push((await send(app, { method, url })).statusCode === 403)
    }
    const listed = rowsOf(app).map(row => row.endsWith('login'))
    t.strictSame([new Set([...answers, ...listed]).size, listed.length], [1, 2], `${prefixTrailingSlash} ${exclude}: ${answers} ${rowsOf(app)}`)
  }
})

const idle = { preHandle: () => true }
const role = () => requireRole({ rolesOf: () => [], roles: [] })
const DOUBTS = {
  'also opens GET /offers/mine': [
    [{ ...idle, exclude: '/offers/:id' }],
    [{ ...idle, exclude: ['/offers/:id', '/offers/mine'] }],
    [{ ...idle, exclude: '/offers/*' }],
    [{ ...idle, exclude: '/:section/mine' }],
    [{ ...idle, include: '/files/a', exclude: '/offers/:id' }]
  ],
  'misses paths of GET /files*': [[{ ...idle, include: '/files*' }], [{ ...idle, include: '/files*/**' }], [{ ...idle, include: /^\/files[^/]*$/ }]],
  'misses paths of GET /offers/:id': [[{ ...idle, include: '/off*' }], [{ ...idle, include: ['/off*', '/offers/**'] }]],
  'skips 2 interceptors': [[role(), role()], [role(), { ...role(), name: 'admins' }]]
}

for (const [message, [doubtful, ...clear]] of Object.entries(DOUBTS)) {
  t.test(`a doubtful mapping warns, and fails only under strict: ${message}`, async t => {
    t.capture(process, 'emitWarning')
    async function start (interceptors, patternCheck) {
      const { app } = await setUp(t, () => interceptors, { patternCheck })
      const skipInterceptors = interceptors[0].name === undefined ? [] : ['requireRole']
      await app.get('/offers/:id', ok).get('/offers/mine', ok).get('/files*', ok).get('/off', { config: { skipInterceptors } }, ok).ready()
      return app.logs.map(log => log.msg).join()
    }
    for (const level of ['warn', 'error']) t.match(await start(doubtful, level), message)
    t.equal(await start(doubtful, 'off'), '')
    await t.rejects(start(doubtful, 'strict'), { code: 'FST_INTERCEPTORS_PATTERN_CHECK', message })
    for (const interceptors of clear) t.equal(await start(interceptors, 'strict'), '')
  })
}

t.test('an interceptor that a route skips and does not inherit is reported', async t => {
  for (const [skipped, message] of [[role(), /an object \("requireRole"\)/], [idle, /an object \("unnamed"\)/]]) {
    const { app } = await setUp(t, () => [], { patternCheck: 'error' })
    await t.rejects(app.get('/', { config: { skipInterceptors: [skipped] } }, ok).ready(), { message })
  }
})
