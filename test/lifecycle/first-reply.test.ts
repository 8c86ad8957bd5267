import { AsyncLocalStorage } from 'node:async_hooks'
import { tracingChannel } from 'node:diagnostics_channel'
import { Readable } from 'node:stream'
import sensible from '@fastify/sensible'
import t from 'tap'
import { ModelAndView } from '../../lib'
import { bothWays, send, setUp, withViews } from '../helpers/app'
import { STYLES } from '../helpers/styles'
import { fail, gate, settle, turn } from '../helpers/trace'
import { has } from '../helpers/versions'

const tx = { around: (request, reply, context, next) => next() }
const slow = { postHandle: settle }
const error = statusCode => Object.assign(new Error(`error ${statusCode}`), { statusCode })
const slowErrorHandler = app => {
  app.setErrorHandler(async (error, request, reply) => { await settle(); return reply.code(error.statusCode ?? 500).send({ problem: error.message }) })
}
const seen = ({ statusCode, body }) => [statusCode, body]

const HANDLERS = {
  'returns a value': async () => 'first',
  'sends at once': (_, reply) => { reply.send('first') },
  'sends later': (_, reply) => { setImmediate(() => reply.send('first')) },
  'sends and returns nothing': async (_, reply) => { await turn(); reply.send('first') },
  'returns reply': async (_, reply) => reply.send('first'),
  'returns reply at once': (_, reply) => reply.send('first'),
  'awaits reply': async (_, reply) => { await turn(); await reply.send('first') }
}

for (const [styleName, style] of Object.entries(STYLES)) {
  bothWays(t, `a postHandle does the same whatever the handler's style: ${styleName}`, async (t, awaited) => {
    const acts = [
      [reply => { reply.code(201) }, 201, /^first$/],
      [reply => reply.code(201), 201, /^first$/],
      [reply => { reply.send('second') }, 200, /^second$/],
      [reply => reply.code(403).send('no'), 403, /^no$/],
      [reply => reply.code(403).send('no') && 'first', 403, /^no$/],
      [reply => { reply.code(403).send('no'); reply.code(200).send('again') }, 403, /^no$/],
      [reply => { reply.send(error(409)) }, 409, /error 409/],
      [reply => reply.forbidden(), 403, /Forbidden/],
      [reply => reply.callNotFound(), 404, /not found/],
      [reply => { reply.hijack().raw.end('by hand') }, 200, /^by hand$/]
    ]
    const postHandle = style((request, reply) => acts[request.query.act][0](reply))
    const { app, trace } = await setUp(t, trace => [trace.spy('a', { postHandle })], { awaited, before: app => { app.register(sensible) } })
    Object.values(HANDLERS).forEach((handler, index) => app.get(`/${index}`, handler))
    for (const [index, name] of Object.keys(HANDLERS).entries()) {
      for (const [act, [action, ...expected]] of acts.entries()) {
        t.match(seen(await send(app, `/${index}?act=${act}`)), expected, `${name}: ${action}`)
        t.strictSame(trace.take(), ['a.pre', 'a.post', 'a.after'])
      }
    }
  })
}

bothWays(t, 'reply.sent is true from the first reply on', async (t, awaited) => {
  const readings = []
  const { app } = await setUp(t, () => [{ postHandle: async (_, reply) => { readings.push(reply.sent); await settle() } }], { awaited })
  app.get('/', async (_, reply) => {
    readings.push(reply.sent)
    readings.push(reply.send('ok').sent)
    await turn()
    readings.push(reply.sent)
  })
  await send(app, '/')
  t.strictSame(readings, [false, true, true, true])
})

t.test('where the sender cannot be known, a refusal wins', async t => {
  const { app } = await setUp(t, () => [{ postHandle: async (request, reply, context, payload) => { await settle(); return `<${payload}>` } }])
  const twice = (first, ...others) => (_, reply) => {
    reply.code(first).send('first')
    setImmediate(() => others.forEach(other => other instanceof Error ? reply.send(other) : reply.code(other).send(`status ${other}`)))
  }
  app.get('/refused', twice(403, 200)).get('/redirected', twice(302, 200)).get('/overtaken', twice(200, 403, 200)).get('/failed', twice(200, error(409)))
  t.strictSame(seen(await app.inject('/refused')), [403, '<first>'])
  t.strictSame(seen(await app.inject('/redirected')), [302, '<first>'])
  t.strictSame(seen(await app.inject('/overtaken')), [403, 'status 403'])
  t.match(seen(await app.inject('/failed')), [409, /error 409/])
})

t.test("a second reply behind another plugin's async hook cannot lift a refusal", async t => {
  const { app } = await setUp(t, () => [tx], { before: app => { app.addHook('onSend', settle) } })
  app.get('/', (_, reply) => { reply.code(403).send('no'); setImmediate(() => reply.code(200).send('secret')) })
  t.strictSame(seen(await app.inject('/')), [403, 'no'])
})

t.test("another plugin's async hook may answer in its own way", async t => {
  const { app, trace } = await setUp(t, trace => [trace.spy('a')])
  app.addHook('onSend', (request, reply, payload, done) => {
    if (payload !== 'first') return done()
    setImmediate(() => request.query.error ? reply.send(error(409)) : reply.code(429).send('second'))
  })
  app.get('/', (request, reply) => reply.code(request.query.status ?? 200) && 'first')
  for (const url of ['/', '/?status=404']) t.strictSame(seen(await app.inject(url)), [429, 'second'])
  t.equal((await send(app, '/?error=1')).statusCode, 409)
  t.has(trace.endings.a, { outcome: 'failed', error: 'error 409' })
})

bothWays(t, "a hook's error keeps later hooks and the handler shut behind an async error handler", async (t, awaited) => {
  for (const preHandler of [async (_, reply) => reply.send(error(401)), async (_, reply) => { reply.send(error(401)) }]) {
    const { app, trace } = await setUp(t, () => [tx], { awaited, before: slowErrorHandler })
    app.get('/', { preHandler: [preHandler, async () => trace.push('later hook')] }, trace.handler())
    t.strictSame([(await app.inject('/')).statusCode, trace.events], [401, []])
  }
})

t.test('a hook that calls done twice does not get past a guard that is deciding', async t => {
  for (const hook of ['onRequest', 'preValidation', 'preHandler', 'handler']) {
    const before = app => { app.addHook('onRequest', (request, reply, done) => { done(); done() }) }
    const { app, trace } = await setUp(t, () => [{ hook, preHandle: () => settle().then(() => false) }], { before })
    app.get('/', trace.handler())
    t.strictSame([(await app.inject('/')).statusCode, trace.events], [403, []], hook)
  }
})

bothWays(t, "an around cannot answer in an error's place", async (t, awaited) => {
  const around = (request, reply, context, next) => next().catch(() => reply.code(200).type('text/html').header('x-fallback', '1').send('fallback'))
  const { app } = await setUp(t, () => [{ around }], { awaited })
  app.get('/', (_, reply) => { reply.code(404).send(new Error('gone')) })
  const response = await send(app, '/')
  t.strictSame([response.statusCode, response.json().message, response.headers['x-fallback']], [404, 'gone', undefined])
  t.match(app.logs, [{ level: 40, msg: /second reply was dropped.*resolveException/ }])
})

bothWays(t, 'an around that gives up answers on time, and the late result is dropped and closed', async (t, awaited) => {
  const lateAnswers = [
    (work, stream) => work.then(() => stream),
    async (work, stream, reply) => { await work; reply.code(200).send(stream) },
    async (work, stream, reply) => { await work; return reply.send(stream) },
    (work, stream, reply) => { work.then(() => reply.send(stream)) }
  ]
  for (const lateAnswer of lateAnswers) {
    for (const when of ['during the error handler', 'after the response']) {
      const work = gate()
      const stream = new Readable({ read () {} })
      const limit = { around: (request, reply, context, next) => Promise.race([next(), turn().then(() => Promise.reject(error(408)))]) }
      const { app, trace } = await setUp(t, trace => [trace.spy('a'), limit, { around: (...args) => args[3]().catch(() => work) }], { awaited })
      app.setErrorHandler(async (error, request, reply) => {
        if (when === 'during the error handler') work.open()
        await settle()
        return reply.code(error.statusCode).send('too slow')
      })
      app.get('/', (_, reply) => lateAnswer(work, stream, reply))
      t.strictSame(seen(await app.inject('/')), [408, 'too slow'], `${lateAnswer}, ${when}`)
      work.open()
      await trace.until('a.after')
      await settle()
      t.strictSame([stream.destroyed, trace.events, trace.endings.a.error], [true, ['a.pre', 'a.after'], 'error 408'])
    }
  }
})

t.test('an around gives up on a slow inner preHandle or postHandle too', async t => {
  for (const [callback, late, log] of [
    ['preHandle', () => true],
    ['postHandle', () => 'late'],
    ['postHandle', fail('late'), /postHandle .* failed after/],
    ['around', fail('late'), /around .* failed after/]
  ]) {
    const work = gate()
    const limit = { around: (request, reply, context, next) => Promise.race([next(), settle().then(() => Promise.reject(error(408)))]) }
    const inner = callback === 'around' ? (...args) => args[3]().then(() => work).then(late) : () => work.then(late)
    const { app, trace } = await setUp(t, trace => [trace.spy('a'), limit, trace.spy('b', { [callback]: inner })])
    app.get('/', () => 'ok')
    t.equal((await send(app, '/')).statusCode, 408)
    t.notOk(trace.endings.a)
    work.open()
    await trace.until('a.after')
    t.strictSame(trace.events.filter(event => !event.startsWith('b.p')), ['a.pre', 'b.after', 'a.after'])
    if (log) t.match(app.logs, [{ msg: log }])
  }
})

t.test('an around that throws once the response is under way is logged', async t => {
  const { app, trace } = await setUp(t, trace => [trace.spy('a', { around: (...args) => { args[3](); return turn().then(fail('late')) } })])
  app.get('/', async (_, reply) => { reply.hijack(); await settle(); reply.raw.end('ok') })
  t.equal((await send(app, '/')).body, 'ok')
  t.match([app.logs, trace.endings.a.error], [[{ msg: /around of interceptor "a" failed after/ }], 'late'])
})

t.test('an error after the reply leaves its status, also for a subscriber to Fastify', async t => {
  const subscribers = { start () {} }
  tracingChannel('fastify.request.handler').subscribe(subscribers)
  t.teardown(() => tracingChannel('fastify.request.handler').unsubscribe(subscribers))
  const { app } = await setUp(t, () => [slow])
  app.get('/', async (_, reply) => { reply.send('first'); throw new Error('late') })
  t.strictSame(seen(await app.inject('/')), [200, 'first'])
})

t.test("the payload hooks run in the sender's async context, and the way back inside the arounds", async t => {
  const [outer, own] = [new AsyncLocalStorage(), new AsyncLocalStorage()]
  const stores = {}
  const { app } = await setUp(t, () => [{ around: (...args) => outer.run('around', args[3]) }, { postHandle () { stores.postHandle = outer.getStore() } }])
  app.addHook('onSend', async () => { stores.onSend = own.getStore() })
  app.get('/', (_, reply) => { setImmediate(() => outer.run('driver', () => own.run('sender', () => reply.send('ok')))) })
  await send(app, '/')
  t.strictSame(stores, { postHandle: 'around', onSend: 'sender' })
})

bothWays(t, 'an error handler answers handlerTimeout with a page', async (t, awaited) => {
  if (!has.handlerTimeout) return t.pass('this Fastify has no handlerTimeout', { skip: true })
  const work = gate()
  const { app } = await setUp(t, () => [{ ...tx, include: '/intercepted' }], { awaited, before: withViews() })
  app.setErrorHandler((_error, request, reply) => reply.code(503) && new ModelAndView('hello.eta', { name: 'Bo' }))
  for (const url of ['/plain', '/intercepted']) app.get(url, { handlerTimeout: 5 }, () => work.then(() => 'late'))
  const origin = await app.listen({ port: 0, host: '127.0.0.1' })
  for (const url of ['/plain', '/intercepted']) {
    const response = await fetch(origin + url)
    t.strictSame([response.status, await response.text()], [503, '<p>Hello Bo</p>'])
  }
  work.open()
})

t.test('a reply that is destroyed with an error rejects those who wait on it', async t => {
  const { app, trace } = await setUp(t, trace => [trace.spy('a')])
  app.get('/', async (_, reply) => {
    setImmediate(() => reply.raw.destroy(new Error('broken')))
    reply.then(() => {}) // Without a listener for errors.
    await Promise.resolve(reply).catch(error => trace.push(error.message))
  })
  const origin = await app.listen({ port: 0, host: '127.0.0.1' })
  await Promise.all([t.rejects(fetch(origin)), trace.until('a.after')])
  t.strictSame(trace.events, ['a.pre', 'broken', 'a.after'])
})
