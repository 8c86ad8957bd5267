import { Readable } from 'node:stream'
import t from 'tap'
import { send, setUp } from '../helpers/app'
import { connect, head } from '../helpers/clients'
import { fail, turn } from '../helpers/trace'

// What Fastify cannot send, or throws on its own way, fails the request.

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

t.test('where not even an error can be sent, the connection closes and cleanup runs', async t => {
  const { app, trace } = await setUp(t, trace => [trace.spy('a', { postHandle: () => turn() })], {
    before: app => { app.decorateReply('send', fail('broken')) }
  })
  const client = await connect(app.get('/', trace.handler()))
  client.socket.write(head('GET', '/'))
  await Promise.all([client.closed, trace.until('a.after')])
  t.strictSame([client.received, trace.endings.a.error], ['', 'broken'])
})

t.test('a replacement that Fastify refuses is a 500', async t => {
  const locked = () => {
    const stream = new Blob(['x']).stream()
    stream.getReader()
    return stream
  }
  const unwatchable = () => ({ pipe () {} })
  for (const replacement of [locked, unwatchable]) {
    for (const original of [() => 'text', () => Readable.from(['x'])]) {
      const { app, trace } = await setUp(t, trace => [trace.spy('a', { postHandle: async () => replacement() })])
      app.get('/', original)
      t.equal((await send(app, '/')).statusCode, 500)
      t.equal(trace.endings.a.outcome, 'failed')
    }
  }
})

t.test('a serializer that throws on a replacement is a 500', async t => {
  const postHandle = async (_, reply) => reply.type('text/csv').serializer(payload => payload === 'new' ? fail('csv')() : JSON.stringify(payload)) && 'new'
  const { app, trace } = await setUp(t, trace => [trace.spy('a', { postHandle })])
  app.get('/', trace.handler({}))
  t.equal((await send(app, '/')).statusCode, 500)
  t.equal(trace.endings.a.error, 'csv')
})

t.test('a result of a callback whose getter throws is a 500', async t => {
  const schema = { response: { 200: { type: 'object', properties: { id: { type: 'integer' } } } } }
  for (const member of ['id', 'pipe', 'buffer', 'then', 'toJSON']) {
    const broken = () => Object.defineProperty({}, member, { enumerable: true, get: fail('getter') })
    for (const own of [{ postHandle: broken }, { postHandle: async () => broken() }, { resolveException: async () => broken() }]) {
      const { app, trace } = await setUp(t, trace => [trace.spy('a', own)])
      app.get('/', { schema }, own.postHandle ? async () => ({ id: 1 }) : fail('boom'))
      t.strictSame([(await send(app, '/')).statusCode, trace.endings.a.outcome], [500, 'failed'], member)
    }
  }
})

t.test('a payload whose getter begins to throw once it is sent is a 500', async t => {
  const { app } = await setUp(t, () => [{ around: (...args) => args[3]() }])
  app.get('/', (_, reply) => { const payload = { id: 1 }; reply.send(payload); Object.defineProperty(payload, 'id', { get: fail('getter') }) })
  t.equal((await send(app, '/')).statusCode, 500)
})
