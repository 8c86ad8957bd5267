import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { compileFunction } from 'node:vm'
import { context, SpanStatusCode, trace as otel } from '@opentelemetry/api'
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks'
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base'
import { transformSync } from 'esbuild'
import t from 'tap'
import interceptors from '../lib'
import { send, setUp } from './helpers/app'
import { scope } from './helpers/around'
import { fail, gate, turn } from './helpers/trace'

const PAGE = readFileSync(join(__dirname, '../docs/recipes.md'), 'utf8')

/** An app on which the snippet under a heading of docs/recipes.md has run, behind the given interceptors. */
async function cook (t, heading, interceptorsOf = () => [], globals = {}) {
  const { app, trace } = await setUp(t, interceptorsOf)
  const [, snippet] = /```ts\n(.*?)```/s.exec(PAGE.split(`## ${heading}\n`)[1])
  const module = {}
  const scope = { app, module, require: name => name === 'fastify-interceptors' ? interceptors : require(name), ...globals }
  compileFunction(transformSync(snippet, { loader: 'ts', format: 'cjs' }).code, Object.keys(scope))(...Object.values(scope))
  return { app, trace, ...module.exports }
}

const exporter = new InMemorySpanExporter()
otel.setGlobalTracerProvider(new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }))
context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable())
t.beforeEach(() => exporter.reset())

t.test("a cache serves a hit like a miss, behind the route's own guard, until it is stale", async t => {
  let now = 0
  const counting = { postHandle (request, reply, context, payload) { if (payload.seen !== undefined) payload.seen++ } }
  const { app, trace } = await cook(t, 'A cache', () => [counting], { Date: { now: () => now } })
  const preHandler = async (request, reply) => request.headers.stranger && reply.code(401).send({})
  app.get('/catalog/1', { preHandler }, () => trace.handler({ seen: 0 })())
  app.get('/catalog/text', trace.handler('text'))
  for (const time of [0, 1000, 61_000]) {
    now = time
    t.strictSame([(await send(app, '/catalog/1')).json(), trace.take()], [{ seen: 1 }, time === 1000 ? [] : ['handler']])
  }
  t.equal((await send(app, { url: '/catalog/1', headers: { stranger: 'yes' } })).statusCode, 401)
  for (let count = 0; count < 2; count++) t.strictSame([(await send(app, '/catalog/text')).body, trace.take()], ['text', ['handler']])
})

t.test('a time limit answers while the handler runs, and cleanup waits for it', async t => {
  const { app, trace } = await cook(t, 'A time limit', trace => [trace.spy('a')])
  const late = gate()
  app.get('/reports/slow', { config: { timeLimit: 1 } }, () => late).get('/reports/quick', async () => 'quick')
  t.strictSame([(await send(app, '/reports/slow')).statusCode, trace.take()], [503, ['a.pre']])
  late.open('late')
  await trace.until('a.after')
  t.equal((await send(app, '/reports/quick')).body, 'quick')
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
