import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { ModelAndView } from '../../lib'
import { bothWays, send, setUp, withViews } from '../helpers/app'
import { elsewhere } from '../helpers/elsewhere'
import { idle, seen, withEachIdle } from '../helpers/replies'
import { fail, gate, settle, turn } from '../helpers/trace'

// A second reply replaces the first only where that is certain to be what was meant.

t.test('a handler that returns reply while postHandle waits sends nothing more', async t => {
  const returned = gate()
  const { app } = await setUp(t, () => [{ postHandle: () => returned.then(settle) }])
  app.get('/', async (_, reply) => {
    reply.send('first')
    await turn()
    returned.open()
    return reply
  })
  t.strictSame([(await send(app, '/')).body, app.logs], ['first', []])
})

t.test("a page stands against a second reply from a time limit's error handler", async t => {
  const late = gate()
  const { app } = await setUp(
    t,
    () => [{ around: (request, reply, context, next) => Promise.race([next(), turn().then(fail('limit'))]) }],
    { before: withViews() }
  )
  app.setErrorHandler(async (_error, _, reply) => {
    await turn()
    reply.send(new ModelAndView('hello.eta')).send('second')
  })
  const response = await send(app.get('/', () => late), '/')
  late.open()
  t.match([response.headers['content-type'], app.logs], [/html/, [{ msg: /second reply was dropped/ }]])
})

bothWays(t, 'an async handler that sends and returns nothing is answered once behind a slow onSend hook', async (t, awaited) => {
  const { app, trace } = await setUp(t, trace => [trace.spy('a')], { awaited })
  app.after(() => {
    app.addHook('onSend', async () => {
      trace.push('onSend')
      await turn()
    })
  })
  app.get('/', async (_, reply) => { reply.send('ok') })
  t.strictSame([(await send(app, '/')).body, trace.events, app.logs], ['ok', ['a.pre', 'a.post', 'onSend', 'a.after'], []])
})

t.test("a second reply with another status overtakes one that an earlier plugin's hook is holding", async t => {
  const before = app => { app.addHook('onSend', (request, reply, payload, done) => { payload === 'first' ? reply.code(429).send('second') : done() }) }
  const { app, trace } = await setUp(t, trace => [trace.spy('a')], { before })
  app.get('/', () => 'first')
  t.match(await send(app, '/'), { statusCode: 429, body: 'second' })
  t.strictSame(trace.events, ['a.pre', 'a.post', 'a.after'])
})

t.test("a second reply is dropped while an error's waits for a rollback", async t => {
  const around = (request, reply, context, next) => next().catch(async () => { await turn(); reply.send('second') })
  const { app } = await setUp(t, () => [{ around }])
  app.get('/', fail('boom'))
  t.match((await send(app, '/')).json(), { statusCode: 500, message: 'boom' })
})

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

t.test('a handler that calls the not-found handler after its reply comes too late behind an async hook too', async t => {
  const { app } = await setUp(t, () => [idle])
  app.addHook('onSend', settle).get('/', (_, reply) => { reply.send('first').callNotFound() })
  t.strictSame(seen(await app.inject('/')), [200, 'first'])
})

t.test('a second reply goes on waiting while a slow beforeSend has the first', async t => {
  const before = app => { app.addHook('onSend', async () => { await turn() }) }
  const { app } = await setUp(t, () => [{ beforeSend: async () => { await sleep(150) } }], { before })
  app.get('/', (_, reply) => { reply.send('first'); queueMicrotask(() => reply.send('second')) })
  t.equal((await app.inject('/')).body, 'first')
})
