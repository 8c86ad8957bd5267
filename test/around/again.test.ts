import { AsyncLocalStorage } from 'node:async_hooks'
import { PassThrough } from 'node:stream'
import cookie from '@fastify/cookie'
import t from 'tap'
import { shortCircuit } from '../../lib'
import { bothWays, send, setUp } from '../helpers/app'
import { scope } from '../helpers/around'
import { rawRequest } from '../helpers/clients'
import { ABORTED, onSockets } from '../helpers/sockets'
import { fail, gate, settle, turn } from '../helpers/trace'
import { has } from '../helpers/versions'

const twice = { around: (request, reply, context, next) => next().catch(() => {}).then(next.again) }
const seen = ({ statusCode, body }) => [statusCode, body]
/** A handler that does the next of these at each call. */
const inTurn = (...handlers) => (...args) => handlers.shift()(...args)

const FIRST = {
  throws: fail('first'),
  rejects: async () => fail('first')(),
  'sends an error later': (_, reply) => { setImmediate(() => reply.send(new Error('first'))) },
  'sends an error and returns reply': async (_, reply) => reply.send(new Error('first')),
  'is not found': (_, reply) => reply.callNotFound(),
  returns: () => new Response('first', { status: 503, headers: { 'x-first': '1' } })
}
const SECOND = {
  returns: [() => 'second', 200, 'second'],
  resolves: [async () => 'second', 200, 'second'],
  'resolves to nothing': [async () => {}, 200, ''],
  sends: [async (_, reply) => { reply.send('second') }, 200, 'second'],
  'sends later': [(_, reply) => { setImmediate(() => reply.send('second')); return reply }, 200, 'second'],
  redirects: [async (_, reply) => reply.redirect('/next'), 302, ''],
  hijacks: [async (_, reply) => { reply.hijack().raw.end('second'); return 'ignored' }, 200, 'second'],
  throws: [() => { throw 'second' }, 500, 'second'], // eslint-disable-line no-throw-literal
  rejects: [async () => fail('second')(), 500, /"message":"second"/]
}

bothWays(t, 'whatever the first attempt does, the second is the answer', async (t, awaited) => {
  for (const [firstName, first] of Object.entries(FIRST)) {
    for (const [secondName, [second, status, body]] of Object.entries(SECOND)) {
      const { app, trace } = await setUp(t, trace => [trace.spy('a', twice)], { awaited })
      const response = await send(app.get('/', inTurn(first, second)), '/')
      t.match([...seen(response), response.headers['x-first']], [status, body, undefined], `${firstName}, then ${secondName}`)
      t.strictSame(
        [trace.events.filter(event => /pre|after/.test(event)), trace.endings.a.outcome],
        [['a.pre', 'a.after'], status === 500 ? 'failed' : 'completed']
      )
    }
  }
})

t.test('the inner arounds and the way back run again, and no preHandle or hook does', async t => {
  const storage = new AsyncLocalStorage()
  let count = 0
  const store = { around: (...args) => storage.run(++count, args[3]) }
  const { app, trace } = await setUp(
    t,
    trace => [trace.spy('a', { ...twice, hook: 'onRequest' }), scope(trace, 'b'), store, trace.spy('c', { hook: 'handler' })]
  )
  for (const hook of ['preValidation', 'preHandler', 'preSerialization', 'onSend']) app.addHook(hook, async () => trace.push(hook))
  app.get('/', async () => trace.push('handler') ?? [storage.getStore()])
  t.equal((await send(app, '/')).body, '[2]')
  t.equal(
    trace.events.join(' '),
    'a.pre preValidation b.pre b.in preHandler c.pre handler c.post b.out b.post ' +
    'b.in handler c.post b.out b.post a.post preSerialization onSend c.after b.after a.after'
  )
})

t.test("an attempt's status, headers, cookies and stream leave no trace, and those from before it stay", async t => {
  const stream = new PassThrough()
  let count = 0
  const retrying = {
    around: (request, reply, context, next) =>
      next().then(() => { reply.header('x-retried', '1').header('set-cookie', 'retried=1').setCookie('both', 'around') }).then(next.again)
  }
  const inner = { around: (request, reply, context, next) => { reply.header('set-cookie', `inner=${++count}`); return next() } }
  const { app } = await setUp(t, () => [retrying, inner], { before: app => app.register(cookie) })
  app.addHook('preHandler', async (_, reply) => {
    reply.code(202).header('x-hook', 'hook').header('x-kept', '1').setCookie('hook', '1').setCookie('other', '1')
  })
  app.get('/', inTurn((_, reply) => {
    reply.raw.setHeader('x-raw', '1')
    reply.code(503)
      .type('text/csv')
      .header('x-hook', 'first')
      .removeHeader('x-kept')
      .header('set-cookie', 'first=1')
      .setCookie('plugin', '1')
      .setCookie('both', 'first')
      .setCookie('hook', 'first')
      .send(stream)
  }, () => 'second'))
  const { statusCode, headers: { date, connection, 'set-cookie': _, ...headers }, cookies } = await send(app, '/')
  t.strictSame(
    [statusCode, headers],
    [202, { 'content-type': 'text/plain; charset=utf-8', 'content-length': '6', 'x-hook': 'hook', 'x-kept': '1', 'x-retried': '1' }]
  )
  t.strictSame(
    [cookies.map(({ name, value }) => `${name}=${value}`).sort(), stream.destroyed],
    [['both=around', 'hook=1', 'inner=2', 'other=1', 'retried=1'], true]
  )
})

t.test("it waits for the earlier attempt's handler, whose late reply is dropped", async t => {
  const { app, trace } = await setUp(t, () => [twice])
  app.get('/', inTurn(async (_, reply) => { reply.code(503).send('first'); await settle(); trace.push('first ends'); return 'late' }, trace.handler('second')))
  t.strictSame([seen(await app.inject('/')), trace.events], [[200, 'second'], ['first ends', 'handler']])
})

t.test('it rejects where the handler was never reached, or anything has been sent', async t => {
  const limit = { around: (...args) => Promise.race([args[3](), turn().then(fail('limit'))]) }
  for (const [inner, route, status, calls] of [
    [{ preHandle: () => false }, {}, 403, 0],
    [{ preHandle: fail('guard') }, {}, 500, 0],
    [{ preHandle: () => shortCircuit('hit') }, {}, 200, 0],
    [{ around: fail('begin') }, {}, 500, 0],
    [{}, { preHandler: async (_, reply) => reply.code(401).send() }, 401, 0],
    [{}, { preHandler: async (_, reply) => reply.callNotFound() }, 404, 0],
    [{}, { handler: reply => { reply.hijack().raw.end() } }, 200, 1],
    [{}, { handler: reply => { reply.raw.writeHead(202); setImmediate(() => reply.raw.end()) } }, 202, 1],
    [{}, { handler: async reply => { reply.send('held'); await turn(); reply.raw.end() } }, 200, 1],
    [limit, { handler: settle }, 500, 1]
  ]) {
    const refused = gate()
    const around = (request, reply, context, next) => next().catch(() => {}).then(next.again).catch(refused.open)
    const { app, trace } = await setUp(t, () => [{ around }, { postHandle () {}, ...inner }])
    app.get('/', { preHandler: route.preHandler }, (_, reply) => trace.push('handler') ?? route.handler(reply))
    t.strictSame([(await app.inject('/')).statusCode, (await refused).code, trace.events.length], [status, 'FST_INTERCEPTORS_CANNOT_RUN_AGAIN', calls])
  }
})

t.test('it rejects before next() has settled, when it is running already, and once around has returned', async t => {
  const codes = []
  const note = promise => promise.catch(({ code }) => codes.push(code))
  const { app, trace } = await setUp(t, () => [{
    async around (request, reply, context, next) {
      await note(next.again())
      await Promise.all([next(), note(next.again())])
      await Promise.all([note(next.again()), note(next.again())])
      setImmediate(() => note(next.again()))
    }
  }])
  await send(app.get('/', async (_, reply) => { trace.push('handler'); await turn(); return reply.send('ok') }), '/')
  t.strictSame([codes, trace.events.length], [Array(4).fill('FST_INTERCEPTORS_CANNOT_RUN_AGAIN'), 2])
})

t.test('an inner around that answers or throws in a later attempt keeps the handler shut', async t => {
  for (const [act, status] of [[reply => reply.code(429).send(), 429], [fail('begin'), 500]]) {
    const { app, trace } = await setUp(t, () => [twice, { around: inTurn((...args) => args[3](), (request, reply, context, next) => act(reply) && next()) }])
    t.strictSame([(await send(app.get('/', trace.handler()), '/')).statusCode, trace.events], [status, ['handler']])
  }
})

t.test('a time limit that passed while it was lifted stops another attempt', async t => {
  const limit = gate()
  const { app, trace } = await setUp(t, () => [
    { around: (...args) => Promise.race([args[3](), limit.then(fail('limit'))]) },
    { around: (request, reply, { liftTimeLimits }, next) => next().then(liftTimeLimits).then(limit.open).then(settle).then(next.again) }
  ])
  t.strictSame([(await send(app.get('/', trace.handler()), '/')).json().message, trace.events], ['limit', ['handler']])
})

t.test('handlerTimeout counts all attempts', { skip: !has.handlerTimeout }, async t => {
  const work = gate()
  const { app } = await setUp(t, () => [twice])
  t.equal((await rawRequest(app.get('/', { handlerTimeout: 20 }, inTurn(fail('first'), () => work)), '/')).status, 503)
  work.open()
})

t.test('context.result is what the inner postHandles left, and in the end what Fastify was given', async t => {
  const results = []
  const audit = {
    around: (request, reply, context, next) => next().finally(() => results.push(context.result)),
    postHandle: (...args) => ({ outer: args[3] }),
    afterCompletion: (request, reply, { result }) => results.push(result)
  }
  const { app } = await setUp(
    t,
    () => [audit, { preHandle: (request, reply) => request.url !== '/stop' || reply.send('stop'), postHandle: (...args) => ({ inner: args[3] }) }]
  )
  app.get('/', async () => 1).get('/error', fail('boom'))
  for (const url of ['/', '/error', '/stop']) await send(app, url)
  t.strictSame(results, [{ inner: 1 }, { outer: { inner: 1 } }, undefined, undefined, 'stop', 'stop'])
})

t.test('when() gets the route, and the route has its schema', async t => {
  const schema = { querystring: { type: 'object' }, tags: ['shut'] }
  const { app } = await setUp(t, () => [{
    when: (request, route) => route?.schema?.tags?.includes('shut') ?? false,
    preHandle: (request, reply, { route }) => shortCircuit(route.schema.tags)
  }])
  app.get('/shut', { schema }, () => 'ok').get('/open', () => 'ok')
  t.strictSame([(await app.inject('/shut')).body, (await app.inject('/open')).body, (await app.inject('/missing')).statusCode], ['["shut"]', 'ok', 404])
})

t.test('an around that wraps what next() gives is warned once, and one that passes a value along is not', async t => {
  const storage = new AsyncLocalStorage()
  const { app } = await setUp(t, () => [
    { name: 'nest', around: async (...args) => ({ code: 0, result: { data: await args[3]() } }) },
    { around: (...args) => storage.run(1, args[3]) },
    { around: (...args) => args[3]().then(() => ({ command: 'COMMIT', rowCount: null, rows: [] })) },
    { around: (...args) => Promise.allSettled([args[3]()]) }
  ])
  app.get('/', () => 'ok')
  t.strictSame([(await app.inject('/')).body, (await app.inject('/missing')).statusCode, app.logs.length], ['ok', 404, 1])
  t.match(app.logs[0].msg, /"nest".*postHandle/)
})

onSockets(t, 'a request whose client has left stays aborted after a later success', async (t, start) => {
  const { app, trace, leaveAt, ends } = await start(trace => [trace.spy('a', twice)])
  const left = gate()
  app.get('/', inTurn(() => trace.push('handler') ?? left.then(fail('first')), trace.handler()))
  await leaveAt('handler')
  left.open()
  await ends('a.pre handler handler a.post a.after', ABORTED)
})

t.test("an ignored rejection does no harm, and neither does an app's own setCookie", async t => {
  const { app } = await setUp(t, () => [{ around: (request, reply, context, next) => next.again() && next() }])
  app.decorateReply('setCookie', () => {})
  t.equal((await send(app.get('/', () => 'ok'), '/')).body, 'ok')
})

t.test("a failed attempt's serializer, trailers and status message leave no trace", async t => {
  const { app } = await setUp(t, () => [{ around: (request, reply, context, next) => next().catch(() => next.again()) }])
  app.addHook('onRequest', async (request, reply) => {
    if (request.query.own) reply.trailer('x-hook', async () => '1').serializer(() => 'hook').raw.statusMessage = 'Fine'
  })
  app.get('/', (request, reply) => {
    if (request.hasFailed) return { id: 1 }
    request.hasFailed = true
    reply.serializer(() => 'failed').trailer('x-failed', async () => '1').raw.statusMessage = 'Failed'
    throw new Error('boom')
  })
  const seen = ({ body, trailers, statusMessage }) => [body, trailers, statusMessage]
  t.strictSame([seen(await app.inject('/')), seen(await app.inject('/?own=1'))], [['{"id":1}', {}, 'OK'], ['hook', { 'x-hook': '1' }, 'Fine']])
})
