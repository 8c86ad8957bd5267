import { PassThrough } from 'node:stream'
import t from 'tap'
import { ModelAndView } from '../../lib'
import { send, setUp, withViews } from '../helpers/app'
import { scope } from '../helpers/around'
import { connect, head } from '../helpers/clients'
import { fail, gate, settle, turn } from '../helpers/trace'

for (const hook of ['onRequest', 'preValidation']) {
  t.test(`what Fastify's own next steps throw behind an async preHandle at ${hook} fails the request`, async t => {
    const { app, trace } = await setUp(t, trace => [trace.spy('a', { hook, preHandle: async () => true })])
    app.addContentTypeParser('text/csv', fail('parser'))
    app.post('/', { schema: { querystring: { type: 'object', required: ['id'] } }, schemaErrorFormatter: fail('formatter') }, trace.handler())
    const requests = { formatter: {}, ...hook === 'onRequest' && { parser: { headers: { 'content-type': 'text/csv' }, body: 'a' } } }
    for (const [error, request] of Object.entries(requests)) {
      t.equal((await send(app, { method: 'POST', url: '/', ...request })).statusCode, 500)
      t.strictSame(trace.endings.a, { outcome: 'failed', error, status: 500 })
    }
  })
}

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

t.test('a route that a preValidation guard does not match is left alone', async t => {
  const { app } = await setUp(t, () => [{ hook: 'preValidation', include: '/admin', preHandle: () => false }])
  t.equal((await send(app.get('/', () => 'open'), '/')).body, 'open')
})

t.test('an around that throws after a stop is logged, and the stop stands', async t => {
  const { app, trace } = await setUp(t, trace => [scope(trace, 'a', { commit: fail('commit') }), { preHandle: () => false }])
  t.equal((await app.get('/', trace.handler()).inject('/')).statusCode, 403)
  await trace.until('a.after')
  t.match(app.logs, [{ msg: 'around of interceptor "a" failed after the request was answered', err: { message: 'commit' } }])
})

t.test('a guard that writes the response by hand ends the arounds before that response ends', async t => {
  const { app, trace } = await setUp(t, trace => [scope(trace, 'a'), {
    preHandle (_, { raw }) {
      raw.writeHead(401).write('no')
      trace.until('a.out').then(() => raw.end())
      return false
    }
  }])
  t.match(await send(app.get('/', trace.handler()), '/'), { statusCode: 401, body: 'no' })
  t.strictSame([trace.events, trace.endings.a.outcome], [['a.pre', 'a.in', 'a.out', 'a.after'], 'stopped'])
})

t.test('a hijack closes a second reply that was still in doubt', async t => {
  const stream = new PassThrough()
  const { app, trace } = await setUp(t, trace => [trace.spy('a', {
    async postHandle (_, reply) {
      await turn()
      reply.send(stream).hijack().raw.end('by hand')
    }
  })])
  t.equal((await send(app.get('/', trace.handler()), '/')).body, 'by hand')
  t.strictSame([stream.destroyed, trace.events.at(-1)], [true, 'a.after'])
})

t.test('postHandle may hijack in place of a Response', async t => {
  const { app, trace } = await setUp(t, trace => [trace.spy('a', { postHandle (_, reply) { reply.raw.writeHead(202); reply.hijack().raw.end('by hand') } })])
  t.match(await send(app.get('/', async () => new Response('theirs', { status: 503 })), '/'), { statusCode: 202, body: 'by hand' })
  t.equal(trace.endings.a.outcome, 'completed')
})

t.test('a body that Fastify refuses behind an async beforeSend is an error', async t => {
  const { app, trace } = await setUp(t, trace => [trace.spy('a', { beforeSend: () => turn() })])
  app.get('/', async (_, reply) => { reply.type('text/csv'); return { not: 'text' } })
  t.match((await send(app, '/')).json(), { statusCode: 500, code: 'FST_ERR_REP_INVALID_PAYLOAD_TYPE' })
  t.equal(trace.endings.a.outcome, 'failed')
})

t.test("a replacement that the schema refuses is Fastify's error, with no warning of ours", async t => {
  const { app } = await setUp(t, () => [{ postHandle: () => ({ other: 1 }) }])
  app.get('/', { schema: { response: { 200: { type: 'object', required: ['id'], properties: { id: { type: 'integer' } } } } } }, () => ({ id: 1 }))
  t.strictSame([(await send(app, '/')).statusCode, app.logs.map(log => log.msg)], [500, ['"id" is required!']])
})

t.test("a page stands against a second reply from a time limit's error handler", async t => {
  const late = gate()
  const { app } = await setUp(t, () => [{ around: (request, reply, context, next) => Promise.race([next(), turn().then(fail('limit'))]) }], { before: withViews() })
  app.setErrorHandler(async (_error, _, reply) => {
    await turn()
    reply.send(new ModelAndView('hello.eta')).send('second')
  })
  const response = await send(app.get('/', () => late), '/')
  late.open()
  t.match([response.headers['content-type'], app.logs], [/html/, [{ msg: /second reply was dropped/ }]])
})

t.test('a page is rendered for a request whose upload was left unread', async t => {
  const { app } = await setUp(t, () => [], { before: withViews() })
  app.addContentTypeParser('text/csv', (_, payload, done) => { done(null) })
  app.post('/', async ({ raw }) => {
    // eslint-disable-next-line no-unreachable-loop
    for await (const chunk of raw) return new ModelAndView('hello.eta', { name: String(chunk) })
  })
  const client = await connect(app)
  client.socket.write(head('POST', '/', { 'content-type': 'text/csv', 'content-length': 100 }) + 'Ada')
  await client.until('Ada')
  t.match(client.received, /^HTTP\/1.1 200/)
})

t.test('a hijack stands against a page that is being rendered', async t => {
  const { app } = await setUp(t, () => [], { before: withViews() })
  app.get('/', (_, reply) => { reply.send(new ModelAndView('hello.eta')).hijack().raw.end('by hand') })
  const rendered = gate()
  app.addHook('onRequest', async (_, reply) => { reply.viewAsync = async () => rendered.open() })
  t.equal((await app.inject('/')).body, 'by hand')
  await rendered.then(settle)
  t.strictSame(app.logs, [])
})

t.test('a stream that is sent after cleanup is closed', async t => {
  const { app, trace } = await setUp(t, trace => [trace.spy('a')])
  const stream = new PassThrough()
  app.get('/', (_, reply) => { trace.until('a.after').then(() => reply.send(stream)); return 'first' })
  t.strictSame([(await send(app, '/')).body, stream.destroyed], ['first', true])
})

t.test("an async error handler's reply stands behind an async onSend hook, though it returns nothing", async t => {
  const { app, trace } = await setUp(t, trace => [trace.spy('a')], { before: app => { app.addHook('onSend', () => turn()) } })
  app.setErrorHandler(async (_error, _, reply) => { reply.code(418).send('handled') })
  t.match(await send(app.get('/', fail('boom')), '/'), { statusCode: 418, body: 'handled' })
  t.equal(trace.endings.a.outcome, 'failed')
})

t.test('where not even an error can be sent, the connection closes and cleanup runs', async t => {
  const { app, trace } = await setUp(t, trace => [trace.spy('a', { postHandle: () => turn() })], { before: app => { app.decorateReply('send', fail('broken')) } })
  const client = await connect(app.get('/', trace.handler()))
  client.socket.write(head('GET', '/'))
  await Promise.all([client.closed, trace.until('a.after')])
  t.strictSame([client.received, trace.endings.a.error], ['', 'broken'])
})
