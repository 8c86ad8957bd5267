import { AsyncLocalStorage } from 'node:async_hooks'
import { PGlite } from '@electric-sql/pglite'
import { context as activeContext } from '@opentelemetry/api'
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks'
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base'
import t from 'tap'
import { bothWays, send, setUp } from '../helpers/app'
import { connect, head } from '../helpers/clients'
import { NEVER } from '../helpers/sockets'
import { fail, gate, turn } from '../helpers/trace'

t.test('a PostgreSQL transaction', async t => {
  const db = new PGlite()
  t.teardown(() => db.close())
  await db.exec('create table items (name text unique deferrable initially deferred)')
  t.beforeEach(() => db.exec('truncate items'))
  const names = async () => (await db.query('select name from items order by name')).rows.map(row => row.name)
  const insert = request => request.tx.query('insert into items values ($1)', [request.params.name])

  const start = (t, awaited, inner = {}) => setUp(t, trace => [
    trace.spy('tx', { around: (request, reply, context, next) => db.transaction(tx => { request.tx = tx; return next() }) }),
    trace.spy('inner', inner)
  ], { awaited, completionTimeout: NEVER })

  bothWays(t, 'is committed before the client sees 200', async (t, awaited) => {
    const { app } = await start(t, awaited)
    app.addHook('onRequest', async (request, reply) => {
      const { writeHead } = reply.raw
      reply.raw.writeHead = (...args) => {
        t.equal(db.isInTransaction(), false)
        return writeHead.apply(reply.raw, args)
      }
    })
    app.get('/:name', async (request, reply) => reply.send(await insert(request)))
    t.equal((await app.inject('/a')).statusCode, 200)
    t.strictSame(await names(), ['a'])
  })

  bothWays(t, 'is rolled back when the handler or an inner interceptor throws', async (t, awaited) => {
    const { app } = await start(t, awaited, { postHandle: fail('inner') })
    app.get('/handler/:name', request => insert(request).then(fail('handler')))
    app.get('/inner/:name', insert)
    for (const thrower of ['handler', 'inner']) t.match((await app.inject(`/${thrower}/a`)).json(), { statusCode: 500, message: thrower })
    t.strictSame(await names(), [])
  })

  bothWays(t, 'that fails to commit is a 500', async (t, awaited) => {
    const { app } = await start(t, awaited)
    app.get('/:name', async (request, reply) => {
      await insert(request)
      await insert(request)
      return reply.code(201).send('created')
    })
    t.match((await app.inject('/a')).json(), { statusCode: 500, message: /duplicate key/ })
    t.strictSame(await names(), [])
  })

  bothWays(t, 'does not stay open after a burst of abandoned requests', async (t, awaited) => {
    const { app, trace } = await start(t, awaited)
    const left = gate()
    app.get('/:name', async request => {
      await insert(request)
      await left
      if (request.params.name % 2 === 1) throw new Error('odd')
      return 'ok'
    })
    const clients = []
    for (let index = 0; index < 30; index++) clients.push(await connect(app))
    clients.forEach(({ socket }, index) => socket.write(head('GET', `/${index}`)))
    await trace.until('tx.pre', 30)
    await Promise.all(clients.map(({ socket, closed }) => socket.destroy() && closed))
    left.open()
    await trace.until('tx.after', 30)
    t.equal(db.isInTransaction(), false)
    t.strictSame((await names()).map(Number).sort((a, b) => a - b), Array.from({ length: 15 }, (_, index) => index * 2))
  })
})

for (const hook of ['preHandler', 'onRequest']) {
  bothWays(t, `AsyncLocalStorage under concurrent POSTs on keep-alive connections, at ${hook}`, async (t, awaited) => {
    const storage = new AsyncLocalStorage()
    const seen = []
    const look = place => request => {
      seen.push({ place, id: request.query.id, store: storage.getStore() })
      return place.endsWith('preHandle') || undefined
    }
    const { app, trace } = await setUp(t, trace => [
      trace.spy('outer', { hook, preHandle: look('outside preHandle') }),
      { hook, around: (request, reply, context, next) => storage.run(request.query.id, next) },
      { preHandle: request => turn().then(() => look('preHandle')(request)), postHandle: look('postHandle') }
    ], { awaited })
    app.setErrorHandler((_error, request) => look('error handler')(request) ?? 'done')
    app.post('/', async request => {
      await turn()
      look('handler')(request)
      return [fail('boom'), () => 'done'][request.query.id % 2]()
    })

    const clients = []
    for (let index = 0; index < 8; index++) clients.push(await connect(app))
    await Promise.all(clients.map(async (client, index) => {
      for (let round = 0; round < 5; round++) {
        client.received = ''
        client.socket.write(head('POST', `/?id=${index * 5 + round}`, { 'content-type': 'application/json', 'content-length': 2 }))
        // The body comes apart from its head, and so in the connection's async context.
        await turn()
        client.socket.write('{}')
        await client.until('done')
      }
    }))
    await trace.until('outer.after', 40)

    t.equal(seen.length, 40 * 4)
    t.strictSame(seen.filter(({ place, id, store }) => store !== (place.startsWith('outside') ? undefined : id)), [])
  })
}

bothWays(t, "a span started in the handler is a child of the interceptor's", async (t, awaited) => {
  activeContext.setGlobalContextManager(new AsyncLocalStorageContextManager().enable())
  t.teardown(() => activeContext.disable())
  const exporter = new InMemorySpanExporter()
  const tracer = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).getTracer('test')
  const around = (request, reply, context, next) => tracer.startActiveSpan(`request ${request.url}`, span => next().finally(() => span.end()))
  const { app } = await setUp(t, () => [{ hook: 'onRequest', around }], { awaited })
  app.post('/:id', async request => {
    await turn()
    tracer.startSpan(`query ${request.url}`).end()
    return 'ok'
  })

  const urls = ['/1', '/2']
  await Promise.all(urls.map(url => send(app, { method: 'POST', url, body: {} })))
  const spans = Object.fromEntries(exporter.getFinishedSpans().map(span => [span.name, span]))
  for (const url of urls) {
    t.equal(spans[`query ${url}`].parentSpanContext.spanId, spans[`request ${url}`].spanContext().spanId)
    t.equal(spans[`request ${url}`].parentSpanContext, undefined)
  }
})
