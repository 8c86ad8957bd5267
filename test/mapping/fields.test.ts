import t from 'tap'
import { bothWays, chainOf, send, setUp } from '../helpers/app'

const METHODS = ['GET', 'HEAD', 'POST', 'DELETE', 'OPTIONS']

bothWays(t, 'methods, excludeMethods and a method before a pattern', async (t, awaited) => {
  for (const [mapping, expected] of [
    [{ methods: 'get' }, 'GET HEAD'],
    [{ methods: ['head', 'Post'] }, 'HEAD POST'],
    [{ methods: [] }, 'GET HEAD POST DELETE OPTIONS'],
    [{ excludeMethods: 'GET' }, 'POST DELETE OPTIONS'],
    [{ methods: ['GET', 'POST'], excludeMethods: ['HEAD', 'POST'] }, 'GET'],
    [{ include: ['get /a', 'DELETE /**'] }, 'GET HEAD DELETE'],
    [{ exclude: 'GET /a' }, 'POST DELETE OPTIONS']
  ]) {
    const { app, trace } = await setUp(t, trace => [trace.spy('a', mapping)], { awaited })
    app.all('/a', trace.handler())
    const ran = []
    for (const method of METHODS) if ((await chainOf(app, trace, { method, url: '/a' })).length > 0) ran.push(method)
    t.equal(ran.join(' '), expected, JSON.stringify(mapping))
  }
})

t.test('no or empty include means every path, and exclude wins', async t => {
  const { app, trace } = await setUp(t, trace => [trace.spy('none'), trace.spy('empty', { include: [] }), trace.spy('both', { include: '/a', exclude: '/a' })])
  app.get('/a', trace.handler())
  t.strictSame(await chainOf(app, trace, '/a'), ['none', 'empty'])
})

t.test("a wrapper's fields replace the interceptor's own, so one interceptor can be mapped twice", async t => {
  const { app, trace } = await setUp(t, trace => {
    const interceptor = trace.spy('a', { include: '/own', methods: 'GET' })
    return [{ interceptor }, { interceptor, include: '/other' }]
  })
  app.all('/*', trace.handler())
  t.strictSame(await chainOf(app, trace, '/own'), ['a'])
  t.strictSame(await chainOf(app, trace, '/other'), ['a'])
  t.strictSame(await chainOf(app, trace, { method: 'POST', url: '/other' }), [])
})

bothWays(t, 'hook says whether the body has been read', async (t, awaited) => {
  const seen = {}
  const note = name => request => { seen[name] = request.body; return true }
  const { app, trace } = await setUp(t, () => [{ hook: 'preHandler', preHandle: note('late') }, { preHandle: note('early') }], { awaited, hook: 'onRequest' })
  app.post('/', trace.handler())
  await send(app, { method: 'POST', url: '/', body: { id: 1 } })
  t.strictSame(Object.entries(seen), [['early', undefined], ['late', { id: 1 }]])
})

t.test("when is asked at the interceptor's turn, and leaves out all its callbacks", async t => {
  const login = request => { request.user = request.query.user; return true }
  const { app, trace } = await setUp(t, trace => [{ preHandle: login }, trace.spy('a', { when: request => request.user === 'ann' })])
  app.get('/', trace.handler())
  await send(app, '/?user=bo')
  t.strictSame(trace.take(), ['handler'])
  await send(app, '/?user=ann')
  t.strictSame(trace.take(), ['a.pre', 'handler', 'a.post', 'a.after'])
})

t.test('a predicate that gives no boolean keeps the handler shut', async t => {
  for (const predicate of [() => undefined, () => 'yes', () => Promise.reject(new Error('late'))]) {
    for (const field of ['when', 'include', 'exclude']) {
      const { app, trace } = await setUp(t, trace => [trace.spy('a', { [field]: predicate })])
      app.get('/:id', trace.handler())
      t.match((await send(app, '/1')).json(), { statusCode: 500, code: 'FST_INTERCEPTORS_INVALID_PREDICATE', message: new RegExp(`${field}.* "a"`) })
      t.strictSame(trace.events, [])
    }
  }
})

bothWays(t, 'not-found requests are intercepted unless notFound is false', async (t, awaited) => {
  const { app, trace } = await setUp(
    t,
    trace => [trace.spy('all'), trace.spy('found', { notFound: false }), trace.spy('admin', { include: '/admin/**' })],
    { awaited }
  )
  app.get('/a', trace.handler())
  t.strictSame(await chainOf(app, trace, '/a'), ['all', 'found'])
  t.strictSame(await chainOf(app, trace, '/b'), ['all'])
  t.strictSame(await chainOf(app, trace, '/admin/b'), ['all', 'admin'])
})

t.test('patterns see the URL after rewriteUrl', async t => {
  const rewriteUrl = request => request.url.replace('/public', '/admin')
  const { app, trace } = await setUp(t, trace => [trace.spy('a', { include: '/admin/**', exclude: '/public/**' })], { server: { rewriteUrl } })
  app.get('/admin/*', trace.handler())
  t.strictSame(await chainOf(app, trace, '/public/x'), ['a'])
})

t.test("a route that another plugin's onRoute hook moved is matched where it is served", async t => {
  for (const [url, served] of [['/users', '/admin/users'], ['/users/:id', '/admin/users/1']]) {
    const { app, trace } = await setUp(t, trace => [trace.spy('a', { include: '/admin/**' })])
    app.addHook('onRoute', route => { route.url = route.path = `/admin${route.url}` })
    app.post(url, trace.handler())
    t.strictSame(await chainOf(app, trace, { method: 'POST', url: served }), ['a'])
  }
})
