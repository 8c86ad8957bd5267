import t from 'tap'
import { ModelAndView } from '../../lib'
import { bothWays, send, setUp, withViews } from '../helpers/app'

const hello = async () => new ModelAndView('hello.eta', { name: '<Ann>' })

bothWays(t, 'a ModelAndView is rendered, on routes with no interceptor too', async (t, awaited) => {
  const { app, trace } = await setUp(t, trace => [trace.spy('a', { include: '/intercepted' })], { awaited, before: withViews() })
  app.get('/plain', hello)
  app.get('/intercepted', hello)
  app.get('/sent', (_, reply) => { reply.code(201).send(new ModelAndView('hello.eta', { name: '<Ann>' })) })
  for (const [url, status] of [['/plain', 200], ['/intercepted', 200], ['/sent', 201]]) {
    const { statusCode, headers, body } = await send(app, url)
    t.strictSame([statusCode, headers['content-type'], body], [status, 'text/html; charset=utf-8', '<p>Hello &lt;Ann&gt;</p>'])
  }
  t.strictSame(trace.events, ['a.pre', 'a.post', 'a.after'])
})

t.test('postHandle changes the view and the model, of this request alone', async t => {
  const shared = { name: 'Ann' }
  const postHandle = (request, reply, context, page) => {
    page.view = 'bye.eta'
    page.model.name += '!'
  }
  const { app } = await setUp(t, () => [{ postHandle }], { before: withViews() })
  app.get('/', async () => new ModelAndView('hello.eta', shared))
  await send(app, '/')
  t.equal((await send(app, '/')).body, '<p>Bye Ann!</p>')
})

t.test('postHandle turns a view into JSON, and anything into a view', async t => {
  const postHandle = (request, reply, context, payload) => payload instanceof ModelAndView ? payload.model : new ModelAndView('bye.eta', { name: 'Bo' })
  const { app } = await setUp(t, () => [{ postHandle }], { before: withViews() })
  app.get('/view', hello)
  app.get('/text', async () => 'text')
  app.get('/bytes', async () => Buffer.from('bytes'))
  app.get('/object', async () => ({}))
  t.strictSame((await send(app, '/view')).json(), { name: '<Ann>' })
  for (const url of ['/text', '/bytes', '/object']) {
    const { headers, body } = await send(app, url)
    t.strictSame([headers['content-type'], body], ['text/html; charset=utf-8', '<p>Bye Bo</p>'], url)
  }
})

t.test("a handler's own content type stays", async t => {
  const { app } = await setUp(t, trace => [trace.spy('a', { include: '/intercepted' })], { before: withViews() })
  for (const url of ['/plain', '/intercepted']) app.get(url, (_, reply) => reply.type('application/xml') && hello())
  for (const url of ['/plain', '/intercepted']) t.match(await send(app, url), { body: /^<p>Hello/, headers: { 'content-type': 'application/xml' } })
})

t.test('a guard and an error handler may answer with a view', async t => {
  const guard = { include: '/guarded', preHandle: async (_, reply) => reply.code(401).send(await hello()) }
  const { app, trace } = await setUp(t, trace => [trace.spy('a'), guard], { before: withViews() })
  app.setErrorHandler((_error, request, reply) => reply.code(503) && hello())
  app.get('/guarded', trace.handler())
  app.get('/broken', () => { throw new Error('x') })
  t.match(await send(app, '/guarded'), { statusCode: 401, body: /^<p>Hello/ })
  t.match(await send(app, '/broken'), { statusCode: 503, body: /^<p>Hello/ })
  t.strictSame(trace.events, ['a.pre', 'a.after', 'a.pre', 'a.after'])
})

for (const place of ['before', 'after']) {
  t.test(`a layout and reply.locals apply, with @fastify/view registered ${place}`, async t => {
    const register = withViews({ layout: 'layout.eta' })
    const locals = { preHandle (_, reply) { reply.locals = { site: 'shop' }; return true } }
    const { app } = await setUp(t, () => [locals], { before: place === 'before' ? register : undefined })
    if (place === 'after') register(app)
    app.get('/', hello)
    t.equal((await send(app, '/')).body, '<main data-site="shop"><p>Hello &lt;Ann&gt;</p></main>')
  })
}

t.test('a guard that returns reply.view() stops', async t => {
  for (const preHandle of [
    (_, reply) => reply.code(403).view('bye.eta', { name: 'Bo' }),
    async (_, reply) => reply.code(403).view('bye.eta', { name: 'Bo' })
  ]) {
    const { app, trace } = await setUp(t, trace => [trace.spy('a'), { preHandle }], { before: withViews() })
    app.get('/', trace.handler())
    t.match(await send(app, '/'), { statusCode: 403, body: '<p>Bye Bo</p>' })
    t.strictSame([trace.events, trace.endings.a.outcome], [['a.pre', 'a.after'], 'stopped'])
  }
})

t.test('without @fastify/view, or without the template, it is a 500 that says so', async t => {
  for (const [before, expected] of [
    [undefined, { code: 'FST_INTERCEPTORS_NO_VIEW_ENGINE', message: /Register @fastify\/view/ }],
    [withViews(), { message: /missing\.eta/ }]
  ]) {
    const { app, trace } = await setUp(t, trace => [trace.spy('a', { include: '/intercepted' })], { before })
    for (const url of ['/plain', '/intercepted']) app.get(url, async () => new ModelAndView('missing.eta'))
    for (const url of ['/plain', '/intercepted']) t.match((await send(app, url)).json(), { statusCode: 500, ...expected })
    t.equal(trace.endings.a.outcome, 'failed')
  }
})

t.test('a ModelAndView needs a view', async t => {
  for (const name of [undefined, '', {}]) t.throws(() => new ModelAndView(name), { code: 'FST_INTERCEPTORS_INVALID_VIEW' })
})
