import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { compileFunction } from 'node:vm'
import { context, SpanStatusCode, trace as otel } from '@opentelemetry/api'
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks'
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base'
import { transformSync } from 'esbuild'
import t from 'tap'
import interceptors from '../lib'
import * as stock from '../lib/stock'
import { send, setUp } from './helpers/app'
import { scope } from './helpers/around'
import { fail, turn } from './helpers/trace'

const PAGES = ['recipes', 'api'].map(page => readFileSync(join(__dirname, `../docs/${page}.md`), 'utf8')).join('\n')
const ENTRIES = { 'fastify-interceptors': interceptors, 'fastify-interceptors/stock': stock }

/** An app on which the snippet under a heading of the docs has run, behind the given interceptors. */
async function cook (t, heading, interceptorsOf = () => [], globals = {}) {
  const { app, trace } = await setUp(t, interceptorsOf)
  const [, snippet] = /```ts\n(.*?)```/s.exec(PAGES.split(`## ${heading}\n`)[1])
  const module = {}
  const scope = { app, module, require: name => ENTRIES[name] ?? require(name), ...globals }
  // CommonJS has no top-level await, so the word is hidden from the compiler.
  const { code } = transformSync(snippet.replace(/^await /gm, 'TOP_LEVEL || '), { loader: 'ts', format: 'cjs' })
  await compileFunction(`return (async () => { ${code.replaceAll('TOP_LEVEL ||', 'await')} })()`, Object.keys(scope))(...Object.values(scope))
  return { app, trace, ...module.exports }
}

const exporter = new InMemorySpanExporter()
otel.setGlobalTracerProvider(new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }))
context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable())
t.beforeEach(() => exporter.reset())

t.test('every response has the shape { code, message, data }', async t => {
  const { app } = await cook(t, 'Responses as { code, message, data }', () => [{ include: '/shut', preHandle: () => false }])
  const schema = { querystring: { type: 'object', required: ['id'] }, response: { 200: { type: 'object', properties: { code: {} } } } }
  app.get('/', { schema }, async () => ({ code: 7, password: 'x' })).get('/error', fail('secret'))
  for (const [url, status, message, data = null] of [
    ['/?id=1', 200, 'ok', { code: 7 }],
    ['/', 400, "querystring must have required property 'id'"],
    ['/shut', 403, 'Forbidden'],
    ['/missing', 404, 'Not found'],
    ['/error', 500, 'Something went wrong']
  ]) {
    const response = await send(app, url)
    t.strictSame([response.statusCode, response.json()], [status, { code: status === 200 ? 0 : status, message, data }])
  }
})

t.test("a rate limit counts what a guard refuses, and keeps a route's own limit", async t => {
  const { app } = await cook(t, 'A rate limit in front of a guard', () => [{ hook: 'onRequest', include: '/shut', preHandle: () => false }])
  app.get('/own', { config: { rateLimit: { max: 1, timeWindow: 60_000 } } }, () => 'ok').get('/shut', () => 'ok')
  const statuses = []
  for (const url of ['/own', '/own', ...Array(99).fill('/shut')]) statuses.push((await app.inject(url)).statusCode)
  t.strictSame([statuses.slice(0, 3), statuses.slice(-2)], [[200, 429, 403], [403, 429]])
})

t.test('the OpenAPI snippet defines the scheme that it names', async t => {
  const { app } = await cook(t, 'OpenAPI')
  const { paths, components } = (await app.get('/', () => 'ok').ready()).swagger()
  t.strictSame([paths['/'].get.security, Object.keys(components.securitySchemes)], [[{ bearer: [] }], ['bearer']])
})

t.test('a violation is found in the cause of an error', async t => {
  const { app } = await cook(t, 'Errors as answers, for some paths')
  app.get('/api/users', async () => { throw new Error('Failed query', { cause: Object.assign(new Error('duplicate'), { code: '23505' }) }) })
  t.equal((await send(app, '/api/users')).statusCode, 409)
})

t.test("a request's span is an error for a 5xx alone, thrown or sent", async t => {
  const { app } = await cook(t, 'An OpenTelemetry span for each request')
  app.get('/thrown', async () => { throw Object.assign(new Error('gone'), { statusCode: 404 }) }).get('/sent', (_, reply) => reply.code(503).send())
  for (const url of ['/thrown', '/sent', '/missing']) await send(app, url)
  t.strictSame(exporter.getFinishedSpans().map(({ name, status, attributes }) =>
    [name, SpanStatusCode[status.code], attributes['http.response.status_code'], attributes['error.type']]),
  [['GET /thrown', 'UNSET', 404, undefined], ['GET /sent', 'ERROR', 503, '503'], ['GET', 'UNSET', 404, undefined]])
})

t.test('an error mapping answers its own errors on its own paths, and commits nothing', async t => {
  const { app, trace } = await cook(t, 'Errors as answers, for some paths', trace => [scope(trace, 'tx')])
  app.get('/:area/:code', async ({ params }) => { throw Object.assign(new Error('refused'), { code: params.code }) })
  t.match(await send(app, '/api/23505'), { statusCode: 409, headers: { 'content-type': 'application/problem+json' }, body: 'exists already' })
  t.notOk(trace.take().includes('tx.out'))
  t.equal(trace.endings.tx.outcome, 'failed')
  for (const url of ['/api/other', '/pages/23505']) t.equal((await send(app, url)).statusCode, 500, url)
})

t.test('AsyncLocalStorage reaches the handler and the error handler', async t => {
  const { app, storage } = await cook(t, 'AsyncLocalStorage')
  app.setErrorHandler(async error => [error.message, storage.getStore().requestId])
  app.get('/', async () => { await turn(); throw new Error(storage.getStore().requestId) })
  t.strictSame((await send(app, '/')).json(), ['req-1', 'req-1'])
})

t.test('the metrics count what the cache did', async t => {
  const { app, requests } = await cook(t, 'Metrics with prom-client', () => [stock.cache({ ttl: 60_000 })])
  app.get('/:id', () => 'ok')
  for (const url of ['/1', '/1', '/1']) await send(app, url)
  t.strictSame(
    (await requests.get()).values,
    [[1, 'miss'], [2, 'hit']].map(([value, cache]) => ({ value, labels: { route: '/:id', outcome: 'completed', cache } }))
  )
})

t.test("a request's span is the parent of the handler's", async t => {
  const { app } = await cook(t, 'An OpenTelemetry span for each request')
  app.get('/:id', async () => { await turn(); otel.getTracer('test').startSpan('query').end(); throw new Error('boom') })
  await send(app, '/1')
  const [child, parent] = exporter.getFinishedSpans()
  t.strictSame([parent.name, parent.status.code, child.parentSpanContext.spanId], ['GET /:id', SpanStatusCode.ERROR, parent.spanContext().spanId])
})

t.test('a connection is given back after a failure', async t => {
  const events = []
  const pool = { connect: async () => ({ release: () => events.push('released') }) }
  const { app } = await cook(t, 'A connection that is always given back', undefined, { pool })
  await send(app.get('/', fail('boom')), '/')
  t.strictSame(events, ['released'])
})

// Last, as it stays subscribed.
t.test('each callback is a span, sync or async', async t => {
  const { app } = await cook(t, 'An OpenTelemetry span for each callback', () => [
    { name: 'a', preHandle: () => true, afterCompletion: fail('sync') },
    { name: 'b', preHandle: () => turn(true), postHandle: async () => fail('async')() }
  ])
  await send(app.get('/', () => 'ok'), '/')
  t.strictSame(exporter.getFinishedSpans().map(({ name, status }) => `${name} ${SpanStatusCode[status.code]}`),
    ['a.preHandle UNSET', 'b.preHandle UNSET', 'b.postHandle ERROR', 'a.afterCompletion ERROR'])
})
