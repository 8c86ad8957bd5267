import { gunzipSync } from 'node:zlib'
import compress from '@fastify/compress'
import cors from '@fastify/cors'
import etag from '@fastify/etag'
import t from 'tap'
import { send } from '../helpers/app'
import { beside } from '../helpers/beside'

const deny = (_, reply) => reply.code(401).send({ error: 'log in' })
const origin = 'https://shop.test'
const preflight = { method: 'OPTIONS', url: '/', headers: { origin, 'access-control-request-method': 'POST' } }

beside(t, '@fastify/cors: a preflight passes, and a 401 has its headers', cors, { origin }, async (t, start) => {
  const { app, trace } = await start(() => [{ preHandle: deny }])
  app.all('/', trace.handler())
  t.equal((await send(app, preflight)).statusCode, 204)
  t.match(await send(app, { url: '/', headers: { origin } }), { statusCode: 401, headers: { 'access-control-allow-origin': origin } })
  t.strictSame(trace.events, [])
})

beside(t, '@fastify/cors: an onRequest guard has to come after it, or exclude OPTIONS', cors, { origin }, async (t, start, place) => {
  const strict = await start(() => [{ hook: 'onRequest', preHandle: deny }])
  t.equal((await send(strict.app, preflight)).statusCode, place === 'before' ? 204 : 401)
  t.equal((await send(strict.app, { url: '/', headers: { origin } })).headers['access-control-allow-origin'], place === 'before' ? origin : undefined)
  const lenient = await start(() => [{ hook: 'onRequest', excludeMethods: 'OPTIONS', preHandle: deny }])
  t.equal((await send(lenient.app, preflight)).statusCode, 204)
})

/** What the handler gives, and what `postHandle` puts in its place. */
const SWAPS = [['old', 'new'], [{ v: 'old' }, { v: 'new' }], ['old', { v: 'new' }], [{ v: 'old' }, 'new'], [Buffer.from('old'), 'new']]
const textOf = payload => typeof payload === 'string' ? payload : JSON.stringify(payload)

beside(t, '@fastify/compress: postHandle sees the plain payload, and its replacement is compressed once', compress, { threshold: 0 }, async (t, start) => {
  for (const [original, replacement] of SWAPS) {
    const { app, trace } = await start(trace => [trace.spy('a', {
      postHandle: async (request, reply, context, payload) => t.equal(payload, original) && replacement
    })])
    app.get('/', () => original)
    const response = await send(app, { url: '/', headers: { 'accept-encoding': 'gzip' } })
    t.equal(gunzipSync(response.rawPayload).toString(), textOf(replacement))
    t.strictSame([trace.events, trace.endings.a.outcome], [['a.pre', 'a.post', 'a.after'], 'completed'])
  }
})

beside(t, "@fastify/compress: a guard's reply keeps the handler shut", compress, { threshold: 0 }, async (t, start) => {
  const { app, trace } = await start(() => [{ preHandle: async (request, reply) => { deny(request, reply) } }])
  app.get('/', trace.handler())
  const response = await send(app, { url: '/', headers: { 'accept-encoding': 'gzip' } })
  t.strictSame([response.statusCode, gunzipSync(response.rawPayload).toString(), trace.events], [401, '{"error":"log in"}', []])
})

beside(t, '@fastify/etag: the tag is that of the payload that is sent', etag, {}, async (t, start) => {
  for (const [original, replacement] of SWAPS) {
    const { app } = await start(() => [{ include: '/swapped', postHandle: async () => replacement }])
    app.get('/swapped', () => original)
    app.get('/old', () => original)
    app.get('/new', () => replacement)
    const [stale, fresh] = [(await send(app, '/old')).headers.etag, (await send(app, '/new')).headers.etag]
    t.match(await send(app, { url: '/swapped', headers: { 'if-none-match': stale } }), { statusCode: 200, body: textOf(replacement), headers: { etag: fresh } })
    t.equal((await send(app, { url: '/swapped', headers: { 'if-none-match': fresh } })).statusCode, 304)
  }
})
