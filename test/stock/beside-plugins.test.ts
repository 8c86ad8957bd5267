import { Readable } from 'node:stream'
import cookie from '@fastify/cookie'
import etag from '@fastify/etag'
import session from '@fastify/session'
import swagger from '@fastify/swagger'
import swaggerUi from '@fastify/swagger-ui'
import fastifyPlugin from 'fastify-plugin'
import t from 'tap'
import { stateOf } from '../../lib'
import { accessLog, cacheControl, envelope, localeChange, requireRole } from '../../lib/stock'
import { setUp } from '../helpers/app'
import { beside } from '../helpers/beside'
import { onSockets } from '../helpers/sockets'
import { fail, gate, settle } from '../helpers/trace'

const sessions = fastifyPlugin(async app => {
  await app.register(cookie).register(session, { secret: 'x'.repeat(32), saveUninitialized: false, cookie: { secure: false } })
})
const strict = { schema: { querystring: { type: 'object', additionalProperties: false, required: ['id'], properties: { id: {} } } } }

beside(t, 'cacheControl lets no shared cache keep a cookie or a login redirect', sessions, {}, async (t, start) => {
  const { app } = await start(() => [cacheControl('public, max-age=60, s-maxage=600')])
  app.get('/open', () => 'ok').get('/moved', (_, reply) => reply.redirect('/open', 301))
  app.get('/session', request => (request.session.user = 'ann')).get('/stream', (_, reply) => reply.setCookie('a', '1').send(Readable.from(['x'])))
  app.get('/response', () => new Response('x', { headers: { 'set-cookie': 'a=1' } }))
  app.get('/login', { preHandler: async (_, reply) => reply.redirect('/login') }, () => 'ok')
  app.get('/late', { onSend: async (_, reply) => { reply.code(403) } }, () => 'ok')
    .get('/own', { onSend: async (_, reply) => { reply.header('cache-control', 'no-cache') } }, () => 'ok')
  const [shared, own] = ['public, max-age=60, s-maxage=600', 'private, max-age=60']
  for (const [url, value] of Object.entries({
    open: shared, moved: shared, session: own, stream: own, response: own, login: 'no-store', late: 'no-store', own: 'no-cache'
  })) {
    t.equal((await app.inject(`/${url}`)).headers['cache-control'], value, url)
  }
})

t.test('a value that forbids keeping goes on every response, and yields to the handler and to a later cacheControl', async t => {
  for (const value of ['no-store', 'private, no-cache', 'max-age=0, must-revalidate']) {
    const guard = { hook: 'onRequest', include: '/shut', preHandle: () => false }
    const { app } = await setUp(
      t,
      () => [guard, cacheControl('max-age=5', { include: '/earlier' }), cacheControl(value), cacheControl('max-age=9', { include: '/later' })]
    )
    app.get('/error', fail('boom')).get('/invalid', strict, () => 'ok').get('/own', (_, reply) => reply.header('cache-control', 'private').send())
    for (const url of ['/earlier', '/later']) app.get(url, () => 'ok')
    for (const [url, expected] of Object.entries({
      missing: value, shut: value, error: value, invalid: value, earlier: value, later: 'max-age=9', own: 'private'
    })) {
      t.equal((await app.inject(`/${url}`)).headers['cache-control'], expected, `${value}: ${url}`)
    }
  }
  const { app } = await setUp(t, () => [{ preHandle: request => (request.user = true) }, cacheControl('no-store', { when: request => request.user === true })])
  t.equal((await app.inject('/missing')).headers['cache-control'], 'no-store', 'with a when, it keeps its place')
})

t.test("requireRole's 401 is an error, with a challenge", async t => {
  for (const [challenge, header] of [[undefined, 'Bearer'], ['Basic realm="shop"', 'Basic realm="shop"']]) {
    const { app } = await setUp(t, () => [requireRole({ rolesOf: () => undefined, roles: ['admin'], challenge })])
    app.setErrorHandler(async ({ code }) => ({ problem: code }))
    app.get('/', { schema: { response: { 401: { type: 'object', required: ['problem'], properties: { problem: {} } } } } }, () => 'ok')
    t.match(await app.inject('/'), { statusCode: 401, headers: { 'www-authenticate': header }, body: '{"problem":"FST_INTERCEPTORS_UNAUTHORIZED"}' })
  }
})

t.test('localeChange matches by language and script, from every source', async t => {
  const locale = localeChange({ locales: ['fr', 'de-DE', 'de-CH', 'zh', 'zh-Hant', 'sr', 'pt-PT', 'pt-BR', 'en-GB', 'x-pirate'], cookie: 'lang' })
  const { app } = await setUp(t, () => [locale])
  app.get('/', request => stateOf(locale, request).locale)
  for (const [tag, expected] of Object.entries({
    'de-AT': 'de-DE',
    'de-ch-1996': 'de-CH',
    'zh-TW': 'zh-Hant',
    'zh-SG': 'zh',
    'sr-Latn': 'sr',
    pt: 'pt-BR',
    'x-pirate': 'x-pirate',
    'x-other': 'fr',
    und: 'fr',
    ja: 'fr'
  })) {
    const requests = [`/?locale=${tag}`, { url: '/', headers: { cookie: `lang=${tag}` } }, { url: '/', headers: { 'accept-language': tag } }]
    t.strictSame((await Promise.all(requests.map(request => app.inject(request)))).map(({ body }) => body), Array(3).fill(expected), tag)
  }
  t.equal((await app.inject({ url: '/', headers: { 'accept-language': 'de-AT, de-DE;q=0' } })).body, 'de-CH')
})

t.test('the locale is there behind a strict query schema, and in the error handler of a validation error', async t => {
  for (const options of [{}, { hook: 'preHandler' }]) {
    const locale = localeChange({ locales: ['en', 'de'], ...options })
    const { app } = await setUp(t, () => [locale])
    app.setErrorHandler(async (_error, request) => `invalid ${stateOf(locale, request).locale}`).get('/', strict, request => stateOf(locale, request).locale)
    t.equal((await app.inject('/?id=1&locale=de')).body, 'de')
    if (options.hook === undefined) t.equal((await app.inject('/?locale=de')).body, 'invalid de')
  }
})

beside(t, 'envelope leaves the document of @fastify/swagger-ui alone', fastifyPlugin(async app => {
  await app.register(swagger, { openapi: {} }).register(swaggerUi)
}), {}, async (t, start) => {
  const { app } = await start(() => [envelope()])
  app.get('/hidden', { schema: { hide: true } }, async () => null)
  t.strictSame([(await app.inject('/documentation/json')).json().openapi, (await app.inject('/hidden')).body], ['3.0.3', '{"data":null}'])
})

beside(t, '@fastify/etag: the tag follows the body that is sent', etag, {}, async (t, start) => {
  let version = 1
  for (const interceptor of [envelope({ meta: () => version }), { beforeSend: async (request, reply, context, body) => body + version }]) {
    const { app } = await start(() => [interceptor])
    const { headers: { etag } } = await app.get('/', async () => [1]).inject('/')
    const again = () => app.inject({ url: '/', headers: { 'if-none-match': etag } })
    t.equal((await again()).statusCode, 304)
    version++
    t.match(await again(), { statusCode: 200, body: String(version) })
  }
})

t.test("envelope keeps a handler's own tag", async t => {
  const { app } = await setUp(t, () => [envelope()])
  t.match(await app.get('/', (_, reply) => reply.header('etag', '"v1"').send([])).inject('/'), { body: '{"data":[]}', headers: { etag: '"v1"' } })
})

t.test('envelope({ wrap }) gives any shape', async t => {
  const wrap = (data, request, reply) => request.query.broken ? undefined : { code: reply.statusCode, message: request.method, data }
  for (const each of [wrap, async (...args) => wrap(...args)]) {
    const { app } = await setUp(t, () => [envelope({ wrap: each })])
    app.get('/', { schema: { response: { 200: { type: 'object', properties: { id: { type: 'integer' } } } } } }, ({ query }) =>
      ({ id: BigInt(query.id ?? 1), password: 'x' }))
    for (const id of ['1', '9007199254740993']) t.equal((await app.inject(`/?id=${id}`)).body, `{"code":200,"message":"GET","data":{"id":${id}}}`)
    t.equal((await app.inject('/?broken=1')).json().code, 'FST_INTERCEPTORS_INVALID_RESULT')
  }
})

for (const place of ['handler', 'earlier hook']) {
  onSockets(t, `accessLog has no status for a client that left during the ${place}, though it is answered later`, async (t, start) => {
    const work = gate()
    const before = (app, trace) => { app.addHook('onRequest', async () => place === 'handler' || (trace.push(place) ?? await work)) }
    const { app, trace, leaveAt } = await start(trace => [accessLog(), trace.spy('a')], { server: { level: 'info' }, before })
    app.get('/', () => trace.push('handler') ?? work.then(() => 'late'))
    await leaveAt(place)
    work.open()
    await trace.until('a.after').then(settle)
    t.strictSame(app.logs.filter(log => log.msg === 'request ended').map(({ status, outcome }) => [status, outcome]), [[undefined, 'aborted']])
  })
}
