import { Readable } from 'node:stream'
import { gunzipSync, gzipSync } from 'node:zlib'
import compress from '@fastify/compress'
import etag from '@fastify/etag'
import t from 'tap'
import { shortCircuit } from '../../lib'
import { envelope } from '../../lib/stock'
import { bothWays, send, setUp } from '../helpers/app'
import { beside } from '../helpers/beside'
import { fail } from '../helpers/trace'

bothWays(t, 'it wraps successful JSON, and nothing else', async (t, awaited) => {
  const guard = { preHandle: (request, reply) => request.query.hit ? shortCircuit([1]) : !request.query.stop || reply.send({ stopped: true }) }
  const { app } = await setUp(t, () => [envelope(), guard], { awaited })
  app.setErrorHandler(async () => ({ handled: true }))
  const json = (payload, headers) => (_, reply) => reply.type('application/json').headers({ ...headers }).send(payload)
  const cases = [
    [async () => ({ id: 1, password: 'x' }), '{"data":{"id":1}}', { schema: { response: { 200: { type: 'object', properties: { id: {} } } } } }],
    [async () => null, '{"data":null}'],
    [async () => 0, '{"data":0}'],
    [(_, reply) => reply.code(201).type('application/hal+json').send({ é: 1 }), '{"data":{"é":1}}'],
    [json('"serialized"'), '{"data":"serialized"}'],
    [json(Buffer.from('[]')), '{"data":[]}'],
    [async () => 'text', 'text'],
    [async () => {}, ''],
    [json(''), ''],
    [json(Readable.from(['[]'])), '[]'],
    [json('[]', { 'content-encoding': 'identity' }), '[]'],
    [(_, reply) => reply.type('application/x-ndjson').send(Buffer.from('1\n2')), '1\n2'],
    [(_, reply) => reply.code(204).send({}), ''],
    [(_, reply) => reply.code(422).send({ field: 'name' }), '{"field":"name"}'],
    [fail('boom'), '{"handled":true}']
  ]
  cases.forEach(([handler, , options = {}], index) => app.get(`/${index}`, options, handler))
  for (const [index, [handler, body]] of cases.entries()) t.equal((await app.inject(`/${index}`)).body, body, String(handler))
  t.strictSame([(await app.inject('/0?hit=1')).body, (await app.inject('/1?stop=1')).body], ['{"data":{}}', '{"stopped":true}'])
  t.equal((await app.inject({ method: 'HEAD', url: '/1' })).headers['content-length'], '13')
})

t.test('key and meta stay text', async t => {
  for (const meta of [request => request.query.note, async request => request.query.note]) {
    const { app } = await setUp(t, () => [envelope({ key: 'a"b', meta })])
    app.get('/', async () => 1)
    t.strictSame([(await app.inject('/?note="},"x":"')).json(), (await app.inject('/')).json()], [{ 'a"b': 1, meta: '"},"x":"' }, { 'a"b': 1 }])
  }
})

beside(t, 'the wrapped body is what is compressed', compress, { threshold: 0 }, async (t, start) => {
  const { app } = await start(() => [envelope()])
  app.get('/', async () => [1]).get('/ready', (_, reply) => reply.type('application/json').header('content-encoding', 'gzip').send(gzipSync('[1]')))
  t.equal(gunzipSync((await send(app, { url: '/', headers: { 'accept-encoding': 'gzip' } })).rawPayload).toString(), '{"data":[1]}')
  t.equal(gunzipSync((await send(app, '/ready')).rawPayload).toString(), '[1]')
})

beside(t, 'a wrapped body has a tag that works', etag, {}, async (t, start) => {
  const { app } = await start(() => [envelope()])
  const { headers, body } = await app.get('/', async () => [1]).inject('/')
  t.strictSame([body, (await app.inject({ url: '/', headers: { 'if-none-match': headers.etag } })).statusCode], ['{"data":[1]}', 304])
})
