import { once } from 'node:events'
import { join } from 'node:path'
import autoload from '@fastify/autoload'
import cors from '@fastify/cors'
import t from 'tap'
import interceptorsPlugin from '../../lib'
import { bothWays, newApp, setUp } from '../helpers/app'

const handler = () => 'ok'
const guard = mapping => ({ name: 'guard', preHandle: () => true, ...mapping })

/** The findings for one mapping, in a scope with these routes. */
async function findings (t, awaited, mapping, urls, prefix = '') {
  const app = newApp(t)
  app.register(async scope => {
    if (prefix === '') await scope.register(cors)
    const loading = scope.register(interceptorsPlugin, { patternCheck: 'error', interceptors: [guard(mapping)] })
    if (awaited) await loading
    for (const url of urls.split(' ')) scope.get(url, handler)
  }, { prefix })
  return app.ready().then(() => [], error => t.equal(error.code, 'FST_INTERCEPTORS_PATTERN_CHECK') && error.message.split('\n').slice(0, -1))
}

bothWays(t, 'mistakes are reported', async (t, awaited) => {
  for (const [mapping, urls, prefix, message] of [
    [{ include: '/amdin/**' }, '/admin/users', '', 'Interceptor "guard": the include pattern \'/amdin/**\' matches no route. Check its spelling'],
    [{ exclude: '/lgoin' }, '/login', '', "the exclude pattern '/lgoin' matches no route"],
    [{ include: 'POST /a' }, '/a', '', 'matches no route'],
    [{ include: '/a', methods: 'POST' }, '/a', '/api', 'matches no route'],
    [{ include: '/css/**' }, '/js/*', '', 'matches no route'],
    [{ include: '/api/users/**' }, '/users/:id', '/api', "relative to the scope's prefix, /api. Did you mean '/users/**'?"],
    [{ exclude: '/api' }, '/ /a', '/api/', "Did you mean '/'?"],
    [{ include: '/admin/*' }, '/admin/users /admin/users/:id', '', "misses GET /admin/users/:id. Did you mean '/admin/**'?"],
    [{ include: '/files/*' }, '/files/*', '', "Did you mean '/files/**'?"],
    [{ include: '/*' }, '/a/b', '', "Did you mean '/**'?"],
    [{ include: 'GET /users/**' }, '/v1/users/:id /t/:tenant/a::b/users', '', "Did you mean 'GET /v1/users/**' or 'GET /t/*/a::b/users/**'?"],
    [{ exclude: '/login' }, '/auth/login', '/api', "prefix, /api. Did you mean '/auth/login'?"]
  ]) {
    const found = await findings(t, awaited, mapping, urls, prefix)
    t.equal(found.length, 1, message)
    t.match(found[0], message)
  }
})

bothWays(t, 'a sound configuration reports nothing', async (t, awaited) => {
  for (const [mapping, urls, prefix] of [
    [{ include: '/**', exclude: ['/', '/login', '/css/**', '/**/*.png'] }, '/ /login /*'],
    [{ include: '/users/me', exclude: '/users/{id:[0-9]+}' }, '/users/:id'],
    [{ include: '/admin/*' }, '/admin/users /other/a/b'],
    [{ include: '/admin/*', exclude: '/admin/docs/**' }, '/admin/users /admin/docs/:page'],
    [{ include: ['/admin/*', /x/] }, '/admin/users /admin/users/x'],
    [{ include: '/**/a/*' }, '/x/a/b /x/a/b/c'],
    [{ exclude: '/admin/*' }, '/admin/users /admin/users/:id'],
    [{ include: ['/', '/users/**'] }, '/ /users', '/api/:tenant'],
    [{ include: '/files' }, '/files/*'],
    [{ include: ['/test/*', '/a/*/*'] }, '/test/ /a/:id/'],
    [{ exclude: 'OPTIONS /**' }, '/a'],
    [{ include: '/a' }, '*', '/files'],
    [{ include: ['/opt', 'HEAD /opt/1'] }, '/opt/:id?'],
    [{ include: [/never/, () => false] }, '/a']
  ]) t.strictSame(await findings(t, awaited, mapping, urls, prefix), [], JSON.stringify(mapping))
})

t.test('routes declared before the plugin loaded, and in inner scopes, count', async t => {
  const before = async app => { await app.register(async scope => { scope.get('/early', handler) }, { prefix: '/a' }) }
  const { app } = await setUp(t, () => [guard({ include: ['/a/early', '/b/late'] })], { before, patternCheck: 'error' })
  app.register(async scope => { scope.get('/late', handler) }, { prefix: '/b' })
  await t.resolves(app.ready())
})

t.test('a pattern that a folder of @fastify/autoload has left behind is given its prefix', async t => {
  const { app } = await setUp(t, () => [guard({ include: '/users/**' })], { patternCheck: 'error' })
  app.register(autoload, { dir: join(__dirname, '../fixtures/autoload') })
  await t.rejects(app.ready(), { message: "matches no route. Did you mean '/admin/users/**'?" })
})

t.test("a route's own config is checked", async t => {
  const { app } = await setUp(t, () => [guard()], { patternCheck: 'error' })
  const shared = { interceptors: [guard({ name: 'shared', include: ['/a', '/b', '/c'] })] }
  app.get('/a', { config: shared }, handler)
  app.get('/b', { config: shared }, handler)
  app.get('/d', { config: { skipInterceptors: ['guard', 'gaurd'] } }, handler)
  const error = await app.ready().catch(error => error)
  t.match(error.message.split('\n'), [
    'Route /d: config.skipInterceptors names "gaurd", which it does not inherit. It inherits: guard.',
    'Interceptor "shared": the include pattern \'/c\' matches no route',
    /^Mend these/
  ])

  const bare = (await setUp(t, () => [], { patternCheck: 'error' })).app
  await t.rejects(bare.get('/', { config: { skipInterceptors: ['login'] } }, handler).ready(), { message: 'It inherits: none.' })
})

t.test('by default it warns, also with the logger off', async t => {
  for (const server of [{ logger: false }, {}]) {
    const { app } = await setUp(t, () => [], { server, patternCheck: undefined })
    app.addInterceptor(guard()).addPathPatterns('/nowhere')
    const [[warning]] = await Promise.all([once(process, 'warning'), app.ready()])
    t.match(warning, { code: 'FST_INTERCEPTORS_PATTERN_CHECK', message: "'/nowhere' matches no route" })
    t.equal(app.logs.length, 'logger' in server ? 0 : 1)
  }
})

t.test("'off' silences one registration", async t => {
  const { app } = await setUp(t, () => [guard({ include: '/nowhere' })], { patternCheck: 'off' })
  app.register(interceptorsPlugin, { patternCheck: 'error' })
  await app.ready()
  t.strictSame(app.logs, [])
})

t.test('a pattern of an autohooks file need only match in one of the folders that it cascades to', async t => {
  const load = async include => {
    const { app } = await setUp(t, () => [], { patternCheck: 'error' })
    app.decorate('include', include)
      .register(autoload, { dir: join(__dirname, '../fixtures/autohooks'), autoHooks: true, cascadeHooks: true, dirNameRoutePrefix: false })
    return app.ready()
  }
  t.equal((await (await load('/api/payments')).inject('/api/payments')).statusCode, 403)
  await t.rejects(load('/api/paymnets'), { message: 'matches no route' })
})
