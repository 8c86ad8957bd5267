import auth from '@fastify/auth'
import jwt from '@fastify/jwt'
import rateLimit from '@fastify/rate-limit'
import t from 'tap'
import { fromHook } from '../../lib'
import { bothWays, send, setUp } from '../helpers/app'
import { NEVER } from '../helpers/sockets'
import { fail, settle, turn } from '../helpers/trace'

const later = act => (request, reply, done) => { setImmediate(() => act(reply, done)) }
const HOOKS = [
  [200, async () => { await turn() }],
  [200, async () => false],
  [200, (request, reply, done) => { done() }],
  [200, (request, reply, done) => { done(null); return turn() }],
  [200, (request, reply) => turn()],
  [200, later((reply, done) => done())],
  [200, (...args) => { setImmediate(args[2]) }],
  [401, async (request, reply) => { reply.code(401).send() }],
  [401, async (request, reply) => { setImmediate(() => reply.code(401).send()); return reply }],
  [401, (request, reply, done) => { reply.code(401).send() }],
  [401, (request, reply, done) => { reply.code(401).send(); done() }],
  [401, (request, reply) => { setImmediate(() => reply.code(401).send()); return reply }],
  [401, later(reply => reply.code(401).send())],
  [401, later(reply => reply.code(401).send(new Error('who')))],
  [500, async () => fail('boom')()],
  [500, () => Promise.reject()], // eslint-disable-line prefer-promise-reject-errors
  [500, (request, reply, done) => { done(new Error('boom')) }],
  [500, later((reply, done) => done(new Error('boom')))],
  [500, (request, reply) => {}],
  [500, function unfinished (request) {}]
]

bothWays(t, 'the request goes through when the hook ends without having replied', async (t, awaited) => {
  for (const before of [undefined, app => { app.addHook('onSend', settle) }]) {
    const around = (request, reply, context, next) => next()
    const { app, trace } = await setUp(t, trace => [trace.spy('a', { around })], { awaited, before, completionTimeout: NEVER })
    HOOKS.forEach(([, hook], index) =>
      app.get(`/${index}`, { config: { interceptors: [{ ...fromHook(hook), afterCompletion: () => trace.push('own') }] } }, trace.handler()))
    for (const [index, [status, hook]] of HOOKS.entries()) {
      const { statusCode } = await app.inject(`/${index}`)
      await trace.until('a.after')
      t.strictSame([statusCode, trace.take().join(' ')], [status, status === 200 ? 'a.pre handler a.post own a.after' : 'a.pre a.after'], String(hook))
    }
  }
})

t.test('the hook has the instance as this, and gives its name', async t => {
  const { app } = await setUp(t, () => [fromHook(async function (request) { request.site = this.site })])
  app.addInterceptor({ interceptor: fromHook(async function check () { return this }.bind(null)) })
  app.register(async scope => { scope.decorate('site', 'shop').get('/', async request => request.site) })
  t.equal((await app.inject('/')).body, 'shop')
  t.match(app.printInterceptors(), '├── interceptors[0]\n└── check')
})

t.test('its preHandle can be called in a unit test', async t => {
  const { preHandle } = fromHook((request, reply, done) => done())
  t.strictSame([preHandle({}, { sent: false }), preHandle({}, { sent: true })], [true, false])
})

t.test('what is no hook is refused', async t => {
  for (const hook of [undefined, [async () => {}], async (request, reply, done) => {}]) {
    t.throws(() => fromHook(hook), { code: 'FST_INTERCEPTORS_INVALID_ARGUMENT', message: 'fromHook()' })
  }
})

t.test('@fastify/auth with @fastify/jwt', async t => {
  const { app, trace } = await setUp(t, () => [], { before: async app => { await app.register(jwt, { secret: 'secret' }).register(auth) } })
  const byKey = (request, reply, done) => done(request.headers['x-key'] === 'right' ? undefined : new Error('no key'))
  app.addInterceptor({ name: 'auth', interceptor: fromHook(app.auth([byKey, request => request.jwtVerify()])), include: '/api/**', exclude: '/api/open' })
  app.get('/api/:page', async request => trace.push('handler') ?? request.user ?? {})
  const get = (url, headers) => send(app, { url, headers })
  t.strictSame([(await get('/%61pi/me')).statusCode, (await get('/api/me', { authorization: 'Bearer forged' })).statusCode, trace.events], [401, 401, []])
  t.match((await get('/api/me', { authorization: `Bearer ${app.jwt.sign({ name: 'Bo' })}` })).json(), { name: 'Bo' })
  t.strictSame([(await get('/api/me', { 'x-key': 'right' })).statusCode, (await get('/api/open')).statusCode], [200, 200])
})

t.test('@fastify/rate-limit', async t => {
  const { app, trace } = await setUp(t, () => [], { before: async app => { await app.register(rateLimit, { global: false }) } })
  app.addInterceptor({ interceptor: fromHook(app.rateLimit({ max: 2, timeWindow: 60_000 })), include: '/login', hook: 'onRequest' })
  app.get('/:page', trace.handler())
  const statuses = []
  for (const url of ['/login', '/other', '/%6cogin', '/login', '/other']) statuses.push((await app.inject(url)).statusCode)
  t.strictSame(statuses, [200, 200, 200, 429, 200])
})
