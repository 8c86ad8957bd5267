import t from 'tap'
import { send, setUp } from '../helpers/app'
import { connect, head, rawRequest } from '../helpers/clients'
import { fail, gate, settle } from '../helpers/trace'

t.test('an async preHandle that ends the raw response keeps the handler shut', async t => {
  const { app, trace } = await setUp(t, trace => [trace.spy('a', { preHandle: async (_, reply) => { reply.raw.end('raw'); return true } })])
  app.get('/', trace.handler())
  t.strictSame([(await send(app, '/')).body, trace.events], ['raw', ['a.pre', 'a.after']])
})

t.test('a sync preHandle that ends the raw response keeps the handler shut', async t => {
  const { app, trace } = await setUp(t, trace => [trace.spy('a', { preHandle: (_, reply) => { reply.raw.end('raw'); return true } }), trace.spy('b')])
  app.get('/', trace.handler())
  t.equal((await rawRequest(app, '/')).body, 'raw')
  await trace.until('a.after')
  t.strictSame(trace.events, ['a.pre', 'a.after'])
})

t.test("a response that ends within its first turn completes although another plugin's onResponse hook stalls", async t => {
  const before = app => { app.addHook('onResponse', () => gate()) }
  const { app, trace } = await setUp(t, trace => [trace.spy('a')], { before })
  app.get('/', () => 'ok')
  app.get('/destroyed', (_, reply) => { reply.raw.destroy() && reply.send('lost') })
  for (const [url, connection, outcome] of [['/', 'close', 'completed'], ['/', 'keep-alive', 'completed'], ['/destroyed', 'close', 'aborted']]) {
    (await connect(app)).socket.write(head('GET', url, { connection }))
    await trace.until('a.after')
    t.strictSame([trace.take().at(-1), trace.endings.a.outcome], ['a.after', outcome])
  }
})

t.test('a preHandle that refuses after completionTimeout gets no afterCompletion', async t => {
  for (const verdict of [() => false, fail('late')]) {
    const slow = gate()
    const { app, trace } = await setUp(t, trace => [trace.spy('a'), trace.spy('b', { preHandle: () => slow.then(verdict) })], { completionTimeout: 10 })
    app.get('/', trace.handler())
    const { socket } = await connect(app)
    socket.write(head('GET', '/'))
    await trace.until('b.pre')
    socket.destroy()
    await trace.until('a.after')
    slow.open()
    await settle()
    t.strictSame(trace.events, ['a.pre', 'b.pre', 'a.after'])
  }
})

t.test('hijacking twice starts concurrent handling once', async t => {
  const { app, trace } = await setUp(t, trace => [trace.spy('a')])
  app.get('/', (_, reply) => { reply.hijack().hijack().raw.end() })
  await send(app, '/')
  t.strictSame(trace.events, ['a.pre', 'a.concurrent', 'a.after'])
})

t.test('a handler that awaits reply goes on once the raw response has ended', async t => {
  const before = app => { app.addHook('onResponse', () => gate()) }
  const { app, trace } = await setUp(t, trace => [trace.spy('a')], { before })
  app.get('/', async (_, reply) => {
    queueMicrotask(() => process.nextTick(() => reply.raw.end('raw')))
    await reply
    trace.push('went on')
  })
  t.equal((await rawRequest(app, '/')).body, 'raw')
  await Promise.all([trace.until('went on'), trace.until('a.after')])
})

t.test('a response that is destroyed with an error has failed', async t => {
  const { app, trace } = await setUp(t, trace => [trace.spy('a')])
  app.get('/', async (_, reply) => { reply.raw.destroy(new Error('broken')) })
  await rawRequest(app, '/')
  await trace.until('a.after')
  t.has(trace.endings.a, { outcome: 'failed', error: 'broken' })
})
