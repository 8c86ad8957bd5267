import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { PassThrough, Readable, Stream } from 'node:stream'
import { gzipSync } from 'node:zlib'
import fastifyStatic from '@fastify/static'
import JSONStream from 'JSONStream'
import t from 'tap'
import { ModelAndView } from '../../lib'
import { bothWays, send, setUp, withViews } from '../helpers/app'
import { beside } from '../helpers/beside'
import { settle, turn } from '../helpers/trace'

async function answer (t, interceptor, handler, request = '/') {
  const { app, trace } = await setUp(t, trace => [trace.spy('a', interceptor)], { before: withViews() })
  app.get('/', handler)
  return Object.assign(await send(app, request), { trace })
}

t.test('postHandle sees the content type that Fastify would choose', async t => {
  for (const [payload, set, expected] of [
    [{}, undefined, 'application/json; charset=utf-8'],
    ['text', undefined, 'text/plain; charset=utf-8'],
    [Buffer.from('bytes'), undefined, 'application/octet-stream'],
    [{}, 'application/problem+json', 'application/problem+json; charset=utf-8'],
    ['<p>', 'text/html', 'text/html'],
    [new ModelAndView('hello.eta'), undefined, 'text/html; charset=utf-8'],
    [Readable.from(['x']), undefined, undefined],
    [undefined, undefined, undefined]
  ]) {
    let seen
    const postHandle = (_, reply) => { seen = [reply.getHeader('Content-Type'), reply.getHeaders()['content-type'], reply.hasHeader('content-type')] }
    const { headers } = await answer(t, { postHandle }, (_, reply) => { (set ? reply.type(set) : reply).send(payload) })
    t.strictSame([...seen, headers['content-type']], [expected, expected, expected !== undefined, expected])
  }
})

t.test('a Response shows its status and headers, and they can be changed', async t => {
  const handler = (_, reply) => {
    reply.raw.setHeader('x-b', 'raw')
    return new Response('down', { status: 503, headers: { 'x-a': '1', 'x-b': '2', 'set-cookie': 'own=1', 'content-length': '4' } })
  }
  const visible = ({ statusCode, body, headers }) => [statusCode, body, headers['x-a'], headers['x-b'], String(headers['set-cookie'])]
  for (const callback of ['postHandle', 'beforeSend']) {
    for (const [act, expected] of [
      [reply => { t.strictSame([reply.statusCode, reply.getHeader('x-a')], [503, '1']) }, [503, 'down', '1', '2', 'own=1']],
      [reply => reply.code(200), [200, 'down', '1', '2', 'own=1']],
      [reply => reply.header('x-a', 'new').header('set-cookie', 'added=1'), [503, 'down', 'new', '2', 'added=1,own=1']],
      [reply => reply.removeHeader('x-a').removeHeader('set-cookie'), [503, 'down', undefined, '2', 'undefined']],
      [reply => reply.code(503) && 'new', callback === 'postHandle' ? [503, 'new', undefined, 'raw', 'undefined'] : [503, 'new', '1', '2', 'own=1']]
    ]) t.strictSame(visible(await answer(t, { [callback]: async (_, reply) => { await turn(); return act(reply) } }, handler)), expected, `${callback}: ${act}`)
    t.match(await answer(t, { [callback]: (_, reply) => reply.code(202) }, () => new Response(null)), { statusCode: 202, body: '' })
  }
})

const root = mkdtempSync(join(tmpdir(), 'precompressed-'))
writeFileSync(join(root, 'a.txt'), 'old old old')
writeFileSync(join(root, 'a.txt.gz'), gzipSync('old old old'))
t.teardown(() => rmSync(root, { recursive: true }))

beside(t, "a file's replacement has none of the headers that described the file", fastifyStatic, { root, preCompressed: true }, async (t, start) => {
  for (const interceptor of [{ postHandle: () => 'new' }, { beforeSend: async () => 'new' }]) {
    const { app } = await start(() => [interceptor])
    for (const range of [{}, { range: 'bytes=0-3' }]) {
      const { statusCode, body, headers } = await send(app, { url: '/a.txt', headers: { 'accept-encoding': 'gzip', ...range } })
      t.strictSame(
        [statusCode, body, headers['content-length'], headers['content-encoding'], headers.etag, headers['content-range']],
        [200, 'new', '3', undefined, undefined, undefined]
      )
    }
  }
  const { app } = await start(() => [{ postHandle: () => new Error('refused') }])
  const response = await send(app, { url: '/a.txt', headers: { 'accept-encoding': 'gzip' } })
  t.strictSame([response.json().message, response.headers['content-encoding'], response.headers.etag], ['refused', undefined, undefined])
})

t.test("the headers that a callback sets with its replacement stay, as does a handler's tag for an object", async t => {
  const postHandle = (_, reply) => reply.header('content-encoding', 'gzip').header('etag', '"same"') && gzipSync('new')
  t.match((await answer(t, { postHandle }, (_, reply) => reply.header('etag', '"same"').send('old'))).headers, { 'content-encoding': 'gzip', etag: '"same"' })
  t.equal((await answer(t, { postHandle: (...args) => ({ data: args[3] }) }, (_, reply) => reply.header('etag', '"v1"').send({}))).headers.etag, '"v1"')
})

bothWays(t, 'an old-style stream that is written right after send arrives whole', async (t, awaited) => {
  const { app } = await setUp(t, () => [{ postHandle: settle }], { awaited })
  app.get('/', (_, reply) => {
    const stream = JSONStream.stringify('[', ',', ']')
    reply.send(stream)
    for (const id of [1, 2]) stream.write({ id })
    stream.end()
  })
  t.strictSame((await app.inject('/')).json(), [{ id: 1 }, { id: 2 }])
})

t.test('a flowing stream is paused when it has emitted much, and loses nothing', async t => {
  let count = 0
  const stream = new Readable({ read () { this.push(++count > 40 ? null : Buffer.alloc(100_000, count)) } })
  const { rawPayload } = await answer(
    t,
    { postHandle: async () => { await new Promise(resolve => stream.once('pause', resolve)); t.ok(count < 20) } },
    (_, reply) => { reply.send(stream.resume()) }
  )
  t.strictSame([rawPayload.length, rawPayload[0], rawPayload.at(-1)], [4_000_000, 1, 40])
})

t.test('a held stream that emits what cannot be sent, or fails, is a 500', async t => {
  for (const emit of [stream => stream.emit('data', { not: 'bytes' }), stream => stream.emit('error', new Error('disk'))]) {
    const { statusCode } = await answer(t, { postHandle: settle }, (_, reply) => { const stream = new Stream(); reply.send(stream); emit(stream) })
    t.equal(statusCode, 500)
  }
})

t.test('what a postHandle reads from a stream and puts back is sent once', async t => {
  const stream = new PassThrough().end('whole')
  t.equal((await answer(t, { postHandle: async () => { stream.unshift(stream.read(2)) } }, () => stream)).body, 'whole')
})

t.test("an earlier plugin's payload hooks see the final payload, once", async t => {
  const seen = []
  const before = app => {
    app.addHook('preSerialization', async (request, reply, payload) => ({ ...payload }))
    app.addHook('onSend', async (request, reply, payload) => { seen.push(payload) })
  }
  const postHandle = async (request, reply, context, payload) => request.query.text ? 'text' : void delete payload.password // eslint-disable-line no-void
  const { app } = await setUp(t, () => [{ postHandle }], { before })
  app.get('/', async () => ({ name: 'Ann', password: 'secret' }))
  t.strictSame([(await app.inject('/')).body, (await app.inject('/?text=1')).body], seen)
  t.strictSame(seen, ['{"name":"Ann"}', 'text'])
})

t.test('a page never reaches a payload hook unrendered, on routes with no interceptor too', async t => {
  const before = app => { withViews()(app); app.addHook('preSerialization', async (request, reply, payload) => ({ ...payload })) }
  const { app } = await setUp(t, () => [], { before })
  app.get('/', async (_, reply) => { reply.type('application/json').send(new ModelAndView('hello.eta', { name: 'Bo' })) })
  app.get('/awaited', async (_, reply) => { await reply.send(new ModelAndView('hello.eta', { name: 'Bo' })) })
  for (const url of ['/', '/awaited']) t.match(await app.inject(url), { body: /^<p>Hello Bo/, headers: { 'content-type': /^text\/html/ } })
})

bothWays(t, 'a wrapper that the response schema drops is reported once a route', async (t, awaited) => {
  const wrap = { name: 'wrap', postHandle: (request, reply, context, payload) => ({ data: payload, meta: undefined }) }
  const { app } = await setUp(t, () => [wrap, { include: '/emptied', order: -1, postHandle: () => ({}) }], { awaited })
  const schemaOf = properties => ({ schema: { response: { 200: { type: 'object', properties } } } })
  const byType = { schema: { response: { 200: { content: { 'application/json': { schema: { type: 'object', properties: { id: {} } } } } } } } }
  const routes = { '/dropped': schemaOf({ id: {} }), '/typed': byType, '/kept': schemaOf({ data: {} }), '/emptied': schemaOf({ id: {} }), '/free': {} }
  for (const [url, options] of Object.entries(routes)) app.get(url, options, async () => ({ id: 1 }))
  const bodies = []
  for (const url of Object.keys(routes)) bodies.push((await send(app, url)).body, (await send(app, url)).body)
  t.strictSame([...new Set(bodies)], ['{}', '{"data":{"id":1}}'])
  t.equal(app.logs.length, 2)
  t.match(app.logs, [{ level: 40, msg: /GET \/dropped drops all that postHandle of interceptor "wrap" returned.*beforeSend/ }, { msg: /GET \/typed/ }])
})

t.test('a wrapper of which the schema keeps one member, but not the payload, is reported', async t => {
  const { app } = await setUp(t, () => [{ name: 'wrap', postHandle: (request, reply, context, data) => ({ code: 0, message: 'ok', data }) }])
  app.get('/', { schema: { response: { 200: { type: 'object', properties: { code: {}, name: {} } } } } }, async () => ({ code: 7, name: 'Bo' }))
  t.equal((await send(app, '/')).body, '{"code":0}')
  t.match(app.logs, [{ msg: /drops the payload, which is the member "data" of what postHandle of interceptor "wrap" returned/ }])
})
