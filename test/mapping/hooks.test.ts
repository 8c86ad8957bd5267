import t from 'tap'
import { bothWays, chainOf, send, setUp } from '../helpers/app'
import { rawRequest } from '../helpers/clients'
import { has } from '../helpers/versions'

// Nothing that a request or another hook does changes which interceptors a route has.

const deny = { preHandle: () => false }
const moveTo = prefix => app => { app.addHook('onRoute', route => { route.url = route.path = prefix + route.url }) }
const change = edit => app => { app.addHook('onRequest', async request => { edit(request.raw) }) }

bothWays(t, 'no first request turns off the guard of a route that an onRoute hook has moved', async (t, awaited) => {
  for (const [declared, prefix, first, later] of [
    ['/users/:id', '/admin', '/admin/users/..%2F..%2Fusers%2Fx', '/admin/users/1'],
    ['/users', '/:area', '/..%2F/users', '/admin/users'],
    ['/a/*', '/:area', '/a/a/x', '/admin/a/x'],
    ['/*', '/admin', '/admin/../x', '/admin/x']
  ]) {
    for (const isEarlier of [true, false]) {
      const { app, trace } = await setUp(t, () => [{ ...deny, include: '/admin/**' }], { awaited, before: isEarlier ? moveTo(prefix) : undefined })
      if (!isEarlier) moveTo(prefix)(app)
      app.get(declared, trace.handler())
      t.equal((await rawRequest(app, first)).status, first.startsWith('/admin') ? 403 : 200)
      t.equal((await rawRequest(app, later)).status, 403, `${prefix}${declared}`)
    }
  }
})

t.test("a route that is moved out of its scope's prefix keeps the scope's guard, and the diagnostics agree", async t => {
  const { app, trace } = await setUp(t, trace => [trace.spy('outer', { include: '/v1/**' })])
  app.register(async users => {
    moveTo('/v1')(users)
    users.addInterceptor(trace.spy('inner', { include: '/*/posts' }))
    for (const url of ['/:id/posts', '/:id/open']) users.post(url, trace.handler())
  }, { prefix: '/users' })
  for (const [url, chain] of [['/v1/users/1/posts', ['outer', 'inner']], ['/v1/users/1/open', ['outer']]]) {
    t.strictSame(await chainOf(app, trace, { method: 'POST', url }), chain)
    t.strictSame(app.explainInterceptors('POST', url).interceptors.filter(each => each.runs).map(each => each.name), chain)
  }
  t.match(app.explainInterceptors('POST', '/v1/users/1/posts'), { route: '/v1/users/:id/posts', interceptors: [{}, { reason: /moved the route/ }] })
  t.equal(app.printInterceptors(), '/v1/users/:id/open (POST)\n└── outer\n/v1/users/:id/posts (POST)\n├── outer\n└── inner\n')
})

bothWays(t, 'a hook that changes the URL neither opens a guarded route nor shuts an open one', async (t, awaited) => {
  for (const edit of [raw => { raw.url = raw.url.slice(4) }, raw => { raw.url = '/api/open/1' }, raw => { raw.url = '/' }]) {
    for (const mapping of [{ include: '/api/admin/**' }, { exclude: '/api/open/**' }, { include: '/**', exclude: '/api/open/**' }]) {
      for (const urls of [['/api/admin/1', '/api/open/1'], ['/api/:area/:id'], ['/*'], []]) {
        const { app, trace } = await setUp(t, () => [{ ...deny, ...mapping }], { awaited, before: change(edit) })
        for (const url of urls) app.get(url, trace.handler())
        const statuses = [(await send(app, '/api/admin/1')).statusCode, (await send(app, '/api/open/1')).statusCode]
        t.strictSame(statuses, [403, urls.length > 0 ? 200 : 404], `${edit} ${JSON.stringify(mapping)} ${urls}`)
      }
    }
  }
})

bothWays(t, 'a hook that changes the method changes no chain', async (t, awaited) => {
  for (const method of ['DELETE', ['GET', 'DELETE']]) {
    const chain = trace => [
      trace.spy('methods', { methods: 'DELETE' }),
      trace.spy('pattern', { include: 'DELETE /**' }),
      trace.spy('writes', { excludeMethods: 'GET' }),
      trace.spy('reads', { methods: 'GET' })
    ]
    const { app, trace } = await setUp(t, chain, { awaited, before: change(raw => { raw.method = 'GET' }) })
    app.route({ method, url: '/', handler: trace.handler() })
    t.strictSame(await chainOf(app, trace, { method: 'DELETE', url: '/' }), ['methods', 'pattern', 'writes'])
  }
})

t.test('a predicate that throws a falsy value keeps the handler shut', async t => {
  for (const thrown of [undefined, null, 0, '', false]) {
    for (const field of ['include', 'exclude', 'when']) {
      const { app, trace } = await setUp(t, trace => [trace.spy('a', { [field]: () => { throw thrown } })])
      app.get('/static', trace.handler()).get('/:id', trace.handler())
      for (const url of ['/static', '/1']) t.match((await send(app, url)).json(), { statusCode: 500, code: 'FST_INTERCEPTORS_EMPTY_THROW', message: '"a"' })
      t.strictSame(trace.events, [])
    }
  }
})

t.test('each setting is read as the router reads it, at both levels', async t => {
  const UNSET = Symbol('unset')
  const optionOf = (key, value) => value === UNSET ? {} : { [key]: value }
  for (const [key, target] of Object.entries({
    caseSensitive: '/PUBLIC',
    ignoreTrailingSlash: '/public/',
    ignoreDuplicateSlashes: '//public',
    useSemicolonDelimiter: '/public;x=1'
  })) {
    for (const top of [UNSET, undefined, true, false]) {
      for (const nested of has.routerOptions ? [UNSET, undefined, true, false] : [UNSET]) {
        const server = { ...optionOf(key, top), ...has.routerOptions && { routerOptions: optionOf(key, nested) } }
        const { app } = await setUp(t, () => [{ exclude: '/public', preHandle: request => (request.guarded = true) }], { server })
        for (const url of ['/public', '/*']) app.get(url, async request => `${url} ${request.guarded === true}`)
        const { body } = await rawRequest(app, target)
        const name = `${key}: ${String(top)} and ${String(nested)}`
        t.match(body, /^(\/public false|\/\* true)$/, name)
        const { route, interceptors: [{ runs }] } = app.explainInterceptors('GET', target)
        t.equal(`${route} ${runs}`, body, name)
      }
    }
  }
})

bothWays(t, "a route's own guard at preValidation runs where nothing else has such a hook", async (t, awaited) => {
  const { app } = await setUp(t, () => [], { awaited })
  app.get('/', { config: { interceptors: [{ ...deny, hook: 'preValidation' }] }, schema: { querystring: { type: 'object', required: ['a'] } } }, () => 'secret')
  for (let count = 0; count < 2; count++) t.equal((await app.inject('/')).statusCode, 403)
})
