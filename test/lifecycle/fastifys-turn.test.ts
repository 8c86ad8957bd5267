import { tracingChannel } from 'node:diagnostics_channel'
import { PassThrough } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { ModelAndView, refuse } from '../../lib'
import { bothWays, newApp, send, setUp } from '../helpers/app'
import { connect, head, listen, rawRequest } from '../helpers/clients'
import { elsewhere } from '../helpers/elsewhere'
import { ABORTED, onSockets } from '../helpers/sockets'
import { fail, gate, settle, turn } from '../helpers/trace'
import { has } from '../helpers/versions'

// Once Fastify has a reply, its own work goes on as without the plugin.

const idle = { preHandle: () => true }
const tx = { around: (request, reply, context, next) => next() }
const error = statusCode => Object.assign(new Error(`error ${statusCode}`), { statusCode })
const limitAt = promise => ({ around: (request, reply, context, next) => Promise.race([next(), promise.then(() => Promise.reject(error(503)))]) })
const seen = ({ statusCode, body }) => [statusCode, body]
const withEachIdle = (name, test) => Object.entries({ guard: idle, around: tx }).forEach(([kind, interceptor]) => t.test(`${name}: ${kind}`, t => test(t, interceptor)))

withEachIdle("a hook's status stands, whatever the handler does after its send", async (t, interceptor) => {
  const { app } = await setUp(t, () => [interceptor])
  app.addHook('onSend', async (request, reply) => { await (request.query.late && null); reply.code(403); await settle(); return 'no' })
  app.get('/nothing', async (_, reply) => { reply.send('secret') })
  app.get('/value', async (_, reply) => { reply.send('secret'); await turn(); return 'second' })
  app.get('/again', (_, reply) => { reply.send('secret'); setImmediate(() => reply.send('second')) })
  for (const url of ['/nothing', '/value', '/again', '/nothing?late=1']) t.strictSame(seen(await app.inject(url)), [403, 'no'], url)
})

withEachIdle('a Response that an async handler sends keeps its status', async (t, interceptor) => {
  const { app } = await setUp(t, () => [interceptor])
  app.get('/', async (_, reply) => { reply.send(new Response('gone', { status: 404 })) })
  t.strictSame(seen(await app.inject('/')), [404, 'gone'])
})

withEachIdle("an error handler answers handlerTimeout from a driver's callback", async (t, interceptor) => {
  if (!has.handlerTimeout) return t.pass('this Fastify has no handlerTimeout', { skip: true })
  for (const [errorHandler, status] of [
    [(_error, _, reply) => { elsewhere(() => reply.code(503).send('busy')) }, 503],
    [(_error, _, reply) => { reply.code(503); elsewhere(() => reply.send('busy')) }, 503],
    [async (_error, _, reply) => { elsewhere(() => reply.code(503).send('busy')); return reply }, 503],
    [(_error, _, reply) => { elsewhere(() => reply.send('busy')) }, 200]
  ]) {
    const work = gate()
    const { app } = await setUp(t, () => [interceptor])
    app.setErrorHandler(errorHandler).get('/', { handlerTimeout: 5 }, () => work)
    t.strictSame(await rawRequest(app, '/'), { status, body: 'busy' }, String(errorHandler))
    work.open()
  }
})

t.test("a late success of the handler's does not answer a time limit as one", async t => {
  const [limit, work] = [gate(), gate()]
  const { app } = await setUp(t, () => [limitAt(limit)])
  app.addHook('onError', async request => { if (request.query.early) await work.then(settle) })
  app.setErrorHandler((_error, request, reply) => { if (request.query.early) reply.code(503).send('busy'); else work.open() })
  app.get('/', (_, reply) => { limit.open(); work.then(() => elsewhere(() => { reply.code(200).send('late'); elsewhere(() => reply.send('later')) })) })
  const responses = await Promise.all(['/', '/?early=1'].map(url => app.inject(url)))
  t.strictSame(responses.map(seen), [[503, 'late'], [503, 'busy']])
})

withEachIdle("a payload hook's own answer goes out though it lifts a refusal, and a stray one does not", async (t, interceptor) => {
  const { app } = await setUp(t, () => [interceptor])
  app.addHook('onSend', (request, reply, payload, done) => {
    if (payload !== 'no') done()
    else if (request.url === '/fallback') elsewhere(() => reply.code(200).send('fallback'))
    else settle().then(() => done())
  })
  app.get('/fallback', (_, reply) => reply.code(404) && 'no')
  app.get('/stray', (_, reply) => { reply.code(403).send('no'); elsewhere(() => reply.code(200).send('secret')) })
  t.strictSame((await Promise.all(['/fallback', '/stray'].map(url => app.inject(url)))).map(seen), [[200, 'fallback'], [403, 'no']])
})

t.test("an error of the plugin's is an ordinary error to an error handler that redirects", async t => {
  const failing = { around: (...args) => args[3]().then(fail('commit')) }
  for (const interceptor of [{ preHandle: () => false }, { preHandle: () => refuse(error(401)) }, failing, { postHandle: fail('post') }]) {
    const { app } = await setUp(t, () => [interceptor])
    app.setErrorHandler((_error, _, reply) => { reply.redirect('/login') })
    app.get('/', (_, reply) => reply.code(201) && 'ok')
    t.match(await app.inject('/'), { statusCode: 302, headers: { location: '/login' } })
  }
})

t.test('refuse() stops a request with an error of its own, and is no failure', async t => {
  const { app, trace } = await setUp(t, trace => [trace.spy('a', { resolveException: () => 'resolved' }), { preHandle: async ({ query }) => refuse(query.status ? error(401) : new Error('plain')) }])
  app.setErrorHandler(async ({ message }) => message).get('/', trace.handler())
  t.strictSame([seen(await send(app, '/')), seen(await send(app, '/?status=1'))], [[403, 'plain'], [401, 'error 401']])
  t.strictSame([trace.endings.a, trace.events.includes('handler')], [{ outcome: 'stopped', error: undefined, status: 401 }, false])
  t.throws(() => refuse('no'), { code: 'FST_INTERCEPTORS_INVALID_ARGUMENT' })
})

t.test("an error handler that fails while it answers a guard's 403 fails the request", async t => {
  for (const errorHandler of [fail('broken'), async () => fail('broken')(), (_error, _, reply) => { elsewhere(() => reply.send(new Error('broken'))) }]) {
    const { app, trace } = await setUp(t, trace => [trace.spy('a'), { preHandle: () => false }])
    await send(app.setErrorHandler(errorHandler).get('/', trace.handler()), '/')
    t.has(trace.endings.a, { outcome: 'failed', error: 'broken' })
  }
})

bothWays(t, 'the guards that a failed request has not come to guard the not-found handler', async (t, awaited) => {
  const { app, trace } = await setUp(t, trace => [trace.spy('a', { hook: 'handler', preHandle: request => request.query.user === 'bo' })], { awaited })
  app.setErrorHandler((error, _, reply) => { error.validation ? reply.callNotFound() : reply.send(error) }).setNotFoundHandler(async () => 'fallback')
  app.get('/', { schema: { querystring: { type: 'object', required: ['id'] } } }, trace.handler())
  t.equal((await send(app, '/')).statusCode, 403)
  t.strictSame([(await send(app, '/?user=bo')).body, trace.events], ['fallback', ['a.pre', 'a.pre', 'a.after']])
})

t.test('a handler that calls the not-found handler after its reply comes too late behind an async hook too', async t => {
  const { app } = await setUp(t, () => [idle])
  app.addHook('onSend', settle).get('/', (_, reply) => { reply.send('first').callNotFound() })
  t.strictSame(seen(await app.inject('/')), [200, 'first'])
})

for (const order of ['before', 'while', 'after']) {
  t.test(`a handler writes to reply.raw ${order} a time limit is answered, behind an async onSend hook`, async t => {
    const [limit, write] = [gate(), gate()]
    const { app, trace } = await setUp(t, trace => [trace.spy('a'), limitAt(limit)])
    app.addHook('onSend', async () => { if (order === 'while') write.open(); await settle() })
    app.get('/', (_, { raw }) => {
      write.then(() => { raw.setHeader('x-a', '1'); raw.writeHead(200).write('first'); limit.open(); settle().then(settle).then(() => raw.end()) })
      ;(order === 'before' ? write : limit).open()
    })
    const { status } = await rawRequest(app, '/')
    write.open()
    await trace.until('a.after')
    t.ok({ before: [200], while: [0, 200], after: [503] }[order].includes(status))
    t.match([trace.endings.a, app.logs[0].err], [{ outcome: 'failed' }, { message: 'error 503' }])
  })
}

onSockets(t, 'cleanup waits for the other work of a handler that waits on a stream whose client left', async (t, start) => {
  const { app, trace, open, ends } = await start(trace => [trace.spy('a')])
  const [work, stream] = [gate(), new PassThrough()]
  stream.write('first')
  app.get('/', async (_, reply) => { await Promise.all([reply.send(stream), work.then(() => trace.push('work'))]) })
  const client = await open('/')
  await client.until('first')
  await client.leave()
  await settle()
  work.open()
  await ends('a.pre a.post a.concurrent work a.after', ABORTED)
})

for (const [name, errorHandler] of Object.entries({ sync: () => {}, async: settle, 'returning reply': async (_error, _, reply) => reply })) {
  onSockets(t, `an error handler sends nothing to a client that left: ${name}`, async (t, start) => {
    const { app, trace, leaveAt, ends } = await start(trace => [trace.spy('a')])
    const work = gate()
    app.setErrorHandler(errorHandler).get('/', () => trace.push('handler') ?? work.then(fail('late')))
    await leaveAt('handler')
    work.open()
    await ends('a.pre handler a.after', { outcome: 'aborted', error: 'late' })
  })
}

onSockets(t, 'cleanup waits for an async error handler, and not for one that has destroyed the response', async (t, start) => {
  const { app, trace, open, ends } = await start(trace => [trace.spy('a')])
  app.setErrorHandler(async (_error, _, reply) => { reply.raw.destroy(); await settle(); await settle(); trace.push('handled') }).get('/', fail('boom'))
  await open('/')
  await ends('a.pre handled a.after', { outcome: 'failed', error: 'boom' })
})

onSockets(t, 'a payload hook destroys the response, and never calls done', async (t, start) => {
  const { app, trace, open, ends } = await start(trace => [trace.spy('a')], { before: app => { app.addHook('onSend', (request, reply, payload, done) => { reply.raw.destroy() }) } })
  app.get('/', trace.handler())
  await open('/')
  await ends('a.pre handler a.post a.after', ABORTED)
})

t.test('a payload goes out as it was when it was sent', async t => {
  const hidden = Object.defineProperty({ secret: 1, shown: [] }, 'toJSON', { value () { return this.shown } })
  const circle = { id: 1, toJSON () { return this.id } }
  circle.self = circle
  const CHANGES = [
    [[1, 2], list => { list.length = 0 }],
    [{ user: { name: 'Bo', since: new Date(0) } }, ({ user }) => { user.since.setTime(1) }],
    [{ a: 1 }, object => { delete object.a; object.b = 1 }],
    [Buffer.from('old'), buffer => buffer.fill('x')],
    [new TextEncoder().encode('old'), bytes => bytes.fill(0)],
    [hidden, object => object.shown.push(1)],
    [circle, object => { object.id++ }]
  ]
  for (const interceptors of [[tx], [{ postHandle: settle }], [{ async postHandle () {} }, tx]]) {
    const { app } = await setUp(t, () => interceptors)
    CHANGES.forEach(([payload, change], index) => app.get(`/${index}`, (_, reply) => { reply.send(payload); change(payload) }))
    for (const [index, [payload]] of CHANGES.entries()) {
      if (payload.length === 0) payload.push(1)
      const expected = ArrayBuffer.isView(payload) ? Buffer.from(payload).toString() : JSON.stringify(payload)
      t.equal((await app.inject(`/${index}`)).body, expected)
    }
  }
})

t.test('what an async postHandle takes out of a payload stays out, though its sender changes it', async t => {
  const { app } = await setUp(t, () => [{ async postHandle (request, reply, context, users) { await turn(); for (const user of users) delete user.password } }])
  const schema = { response: { 200: { type: 'array', items: { type: 'object', properties: { name: {} } } } } }
  app.get('/', (_, reply) => { const users = [{ name: 'Bo', password: 'x' }]; reply.send(users); users.length = 0 })
  app.get('/getter', { schema }, (_, reply) => { reply.send([{ name: 'Bo', get unread () { throw new Error('read') } }]) })
  app.get('/twice', (_, reply) => { queueMicrotask(() => reply.code(403).send('no')); reply.send([]) })
  t.strictSame([(await app.inject('/')).json(), (await app.inject('/getter')).json()], [[{ name: 'Bo' }], [{ name: 'Bo' }]])
  t.strictSame(seen(await app.inject('/twice')), [403, 'no'])
})

t.test('a hijack after a send comes too late', async t => {
  for (const interceptor of [tx, { around: (...args) => args[3]().then(settle) }, { postHandle: settle }]) {
    const { app } = await setUp(t, () => [interceptor])
    app.get('/sync', (_, reply) => { reply.send('ok'); reply.hijack() })
    app.get('/async', async (_, reply) => { reply.send('ok'); await null; reply.hijack() })
    for (const url of ['/sync', '/async']) t.equal((await app.inject(url)).body, 'ok')
  }
})

withEachIdle('a stream that the handler overtakes by hand, or sends as a second reply, is closed', async (t, interceptor) => {
  const streams = [new PassThrough(), new PassThrough(), new PassThrough()]
  const { app } = await setUp(t, () => [interceptor])
  app.get('/0', (_, reply) => { reply.send(streams[0]); reply.raw.end('x') })
  app.get('/1', (_, reply) => { reply.send('x'); reply.send(streams[1]) })
  app.get('/2', { onSend: settle }, (_, reply) => { reply.send('x'); reply.send(streams[2]) })
  for (const [index, stream] of streams.entries()) {
    const closed = new Promise(resolve => stream.on('close', resolve))
    t.match((await rawRequest(app, `/${index}`)).body, /x/)
    await closed
  }
})

t.test("Fastify's tracing channel", { skip: !has.carefulErrorPath }, async t => {
  const channel = tracingChannel('fastify.request.handler')
  const events = []
  const subscribers = Object.fromEntries(['start', 'end', 'asyncEnd'].map(event => [event, ({ async }) => events.push(event === 'end' ? `end async:${async}` : event)]))
  channel.subscribe(subscribers)
  t.teardown(() => channel.unsubscribe(subscribers))
  const eventsOf = async (app, handler, errorHandler) => {
    if (errorHandler) app.setErrorHandler(errorHandler)
    await send(app.get('/', handler), '/')
    return events.splice(0)
  }
  const intercepted = async (...interceptors) => (await setUp(t, () => interceptors)).app

  for (const interceptor of [tx, { hook: 'handler', preHandle: async () => true }]) {
    for (const handler of [fail('boom'), async () => fail('boom')(), () => 'ok', (_, reply) => { setImmediate(() => reply.send('ok')) }]) {
      for (const errorHandler of [undefined, () => 'handled', async () => 'handled']) {
        t.strictSame(await eventsOf(await intercepted(interceptor), handler, errorHandler), await eventsOf(newApp(t), handler, errorHandler), `${handler}, ${errorHandler}`)
      }
    }
  }
  t.strictSame(await eventsOf(await intercepted({ hook: 'handler', preHandle: () => false }), () => 'ok'), [], 'a stop starts no span')
  const resolved = await eventsOf(await intercepted({ resolveException: async () => 'resolved' }), fail('boom'), async () => 'handled')
  t.strictSame(resolved, ['start', 'end async:true', 'asyncEnd'], 'an error that is resolved ends its span')
})

t.test('a second reply that is still waiting is closed when its client leaves', async t => {
  const stream = new PassThrough()
  const { app, trace } = await setUp(t, trace => [trace.spy('a')])
  app.addHook('onSend', (request, reply, payload, done) => { elsewhere(() => { reply.code(200).send(stream); trace.push('sent') }) })
  await listen(app.get('/', (_, reply) => reply.code(404) && 'first'))
  const { socket } = await connect(app)
  socket.write(head('GET', '/'))
  await trace.until('sent')
  socket.destroy()
  await trace.until('a.after')
  t.ok(stream.destroyed)
})

t.test("a handler's late reply is dropped while a time limit's error is being resolved", async t => {
  const work = gate()
  const { app } = await setUp(t, () => [{ resolveException: async (_, reply) => { work.open(); await settle(); return reply.code(504) && 'sorry' } }, limitAt(turn())])
  app.get('/', async (_, reply) => { await work; return reply.code(200).send('late') })
  t.strictSame(seen(await app.inject('/')), [504, 'sorry'])
})

onSockets(t, 'a page that is rendered after completionTimeout is not sent', async (t, start) => {
  const { app, trace, leaveAt, ends } = await start(trace => [trace.spy('a')], { completionTimeout: 10 })
  const html = gate()
  app.decorateReply('viewAsync', () => trace.push('view') ?? html).get('/', () => new ModelAndView('page'))
  await leaveAt('view')
  await trace.until('a.after').then(() => html.open('late'))
  await ends('a.pre a.post view a.after', ABORTED)
  t.equal(app.logs.length, 1)
})

t.test("an earlier payload hook may answer in place of a time limit's error", async t => {
  const work = gate()
  const before = app => { app.addHook('onSend', (request, reply, payload, done) => { payload === 'own' ? done() : elsewhere(() => reply.send('own')) }) }
  const { app } = await setUp(t, () => [limitAt(turn())], { before })
  t.strictSame(seen(await app.get('/', () => work).inject('/')), [503, 'own'])
  work.open()
})

t.test('handlerTimeout cuts a view or a payload hook short, and leaves a response alone that is over', { skip: !has.carefulErrorPath }, async t => {
  const work = gate()
  const { app, trace } = await setUp(t, trace => [trace.spy('a', { postHandle: () => turn(), resolveException: () => 'too late to resolve' })])
  const options = { handlerTimeout: 150 }
  app.decorateReply('viewAsync', () => work).get('/view', options, () => new ModelAndView('page'))
  app.get('/hook', { ...options, onSend: async (request, reply, body) => { if (body === 'ok') await work } }, () => 'ok')
  // Timers fire in order, so this handler outlasts the limit.
  app.get('/over', options, async (_, reply) => { reply.send('ok'); await sleep(170) })
  for (const url of ['/view', '/hook']) t.equal((await rawRequest(app, url)).status, 503, url)
  work.open()
  await app.interceptorsCompleted()
  t.equal((await rawRequest(app, '/over')).status, 200)
  await app.interceptorsCompleted()
  t.equal(trace.endings.a.outcome, 'completed')
})
