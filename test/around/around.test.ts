import { AsyncLocalStorage } from 'node:async_hooks'
import { Readable } from 'node:stream'
import t from 'tap'
import { bothWays, send, setUp } from '../helpers/app'
import { scope } from '../helpers/around'
import { fail, gate, settle, turn } from '../helpers/trace'

const HANDLERS = {
  'returns a value': async () => ({ id: 1 }),
  'returns at once': () => 'text',
  'returns nothing': async () => {},
  'sends at once': (_, reply) => { reply.send('text') },
  'sends later': (_, reply) => { setImmediate(() => reply.send({ id: 1 })) },
  'returns reply': async (_, reply) => reply.send('text'),
  'awaits reply': async (_, reply) => { await reply.send({ id: 1 }) }
}

async function run (t, awaited, interceptorsOf, handler, options) {
  const { app, trace } = await setUp(t, interceptorsOf, { awaited, ...options })
  app.get('/', (...args) => {
    trace.push('handler')
    return handler(...args)
  })
  const response = await send(app, '/')
  await trace.until('a.after')
  return { app, response, events: trace.events.join(' '), ending: trace.endings.a }
}

for (const [style, handler] of Object.entries(HANDLERS)) {
  for (const hook of ['preHandler', 'onRequest']) {
    bothWays(t, `arounds nest at ${hook} when the handler ${style}`, async (t, awaited) => {
      const { response, events, ending } = await run(t, awaited, trace => [scope(trace, 'a', { hook }), trace.spy('b'), scope(trace, 'c')], handler)
      t.equal(events, 'a.pre a.in b.pre c.pre c.in handler c.out c.post b.post a.out a.post c.after b.after a.after')
      t.strictSame([response.statusCode, ending.outcome], [200, 'completed'])
    })
  }

  bothWays(t, `a failed commit is a 500 when the handler ${style}`, async (t, awaited) => {
    const { response, events, ending } = await run(t, awaited, trace => [scope(trace, 'a'), scope(trace, 'b', { commit: fail('commit') })], handler)
    t.equal(events, 'a.pre a.in b.pre b.in handler b.out a.out:commit b.after a.after')
    t.match(response.json(), { statusCode: 500, message: 'commit' })
    t.strictSame(ending, { outcome: 'failed', error: 'commit', status: 500 })
  })
}

bothWays(t, 'the reply is held until around returns, also an error\'s', async (t, awaited) => {
  for (const [handler, event] of [[HANDLERS['sends at once'], 'a.out'], [fail('boom'), 'a.out:boom']]) {
    const held = gate()
    const { app, trace } = await setUp(t, trace => [scope(trace, 'a', { commit: () => held, rollback: () => held })], { awaited })
    app.get('/', handler)
    const response = app.inject('/').then(() => trace.push('response'))
    await trace.until(event)
    await settle()
    t.equal(trace.events.at(-1), event)
    held.open()
    await response
  }
})

bothWays(t, 'next() rejects with the inner error', async (t, awaited) => {
  for (const [inner, handler, expected] of [
    [{}, fail('boom'), 'b.pre handler'],
    [{}, async () => fail('boom')(), 'b.pre handler'],
    [{}, (_, reply) => { setImmediate(() => reply.send(new Error('boom'))) }, 'b.pre handler'],
    [{ postHandle: fail('boom') }, () => 'ok', 'b.pre handler b.post']
  ]) {
    const { response, events } = await run(t, awaited, trace => [scope(trace, 'a'), trace.spy('b', inner)], handler)
    t.equal(events, `a.pre a.in ${expected} a.out:boom b.after a.after`)
    t.match(response.json(), { statusCode: 500, message: 'boom' })
  }
  const { events } = await run(t, awaited, trace => [scope(trace, 'a'), trace.spy('b', { preHandle: fail('boom') })], () => 'ok')
  t.equal(events, 'a.pre a.in b.pre a.out:boom a.after')
})

bothWays(t, 'next() resolves when a later interceptor stops', async (t, awaited) => {
  for (const [preHandle, status] of [[() => false, 403], [(_, reply) => reply.redirect('/login'), 302], [async (_, reply) => reply.code(401).send({}), 401]]) {
    const { response, events, ending } = await run(t, awaited, trace => [scope(trace, 'a'), trace.spy('b', { preHandle })], () => 'ok')
    t.equal(events, 'a.pre a.in b.pre a.out a.after')
    t.strictSame([response.statusCode, ending], [status, { outcome: 'stopped', error: undefined, status }])
  }
})

bothWays(t, 'an around at onRequest sees a body that is refused', async (t, awaited) => {
  const { app, trace } = await setUp(t, trace => [scope(trace, 'a', { hook: 'onRequest' }), trace.spy('b')], { awaited })
  app.post('/', { schema: { body: { type: 'object', required: ['id'] } } }, trace.handler())
  t.equal((await send(app, { method: 'POST', url: '/', body: {} })).statusCode, 400)
  t.strictSame(trace.events, ['a.pre', 'a.in', 'a.out:FST_ERR_VALIDATION', 'a.after'])
})

t.test('around is a scope: its value is ignored, and an error that it swallows still fails the request', async t => {
  const around = (request, reply, context, next) => next().catch(() => {}).then(() => 'mine')
  t.equal((await run(t, true, trace => [trace.spy('a', { around })], () => 'ok')).response.body, 'ok')
  t.match((await run(t, true, trace => [trace.spy('a', { around })], fail('boom'))).response.json(), { statusCode: 500, message: 'boom' })
})

t.test('an around that does not wait for next() still wraps the start', async t => {
  const around = (request, reply, context, next) => { next() }
  t.match(
    await run(t, true, trace => [trace.spy('a', { around })], HANDLERS['sends later']),
    { events: 'a.pre handler a.post a.after', response: { statusCode: 200 } }
  )
  t.match(
    await run(t, true, trace => [trace.spy('a', { around })], async () => fail('boom')()),
    { events: 'a.pre handler a.after', response: { statusCode: 500 } }
  )
})

bothWays(t, 'an around that never gets to next() keeps the handler shut', async (t, awaited) => {
  for (const [around, error] of [
    [() => {}, 'FST_INTERCEPTORS_NEXT_NOT_CALLED'],
    [async () => { await turn() }, 'FST_INTERCEPTORS_NEXT_NOT_CALLED'],
    [(request, reply, context, next) => { setImmediate(next) }, 'FST_INTERCEPTORS_NEXT_NOT_CALLED'],
    [fail('begin'), 'begin'],
    [async () => fail('begin')(), 'begin'],
    [() => Promise.reject(), 'FST_INTERCEPTORS_EMPTY_THROW'] // eslint-disable-line prefer-promise-reject-errors
  ]) {
    const { response, events, ending } = await run(t, awaited, trace => [trace.spy('a', { around }), trace.spy('b')], () => 'ok')
    t.strictSame([response.statusCode, events, ending.error], [500, 'a.pre a.after', error])
  }
})

t.test('an around that answers keeps the handler shut, whether it calls next() or not', async t => {
  for (const around of [
    (_, reply) => reply.code(429).send(),
    (_, reply, context, next) => reply.code(429).send() && next()
  ]) {
    const { response, events } = await run(t, true, trace => [trace.spy('a', { around })], () => 'ok')
    t.strictSame([response.statusCode, events], [429, 'a.pre a.after'])
  }
})

bothWays(t, 'calling next() twice is an error, and the handler runs once', async (t, awaited) => {
  for (const around of [
    async (request, reply, context, next) => { await next(); await next() },
    (request, reply, context, next) => Promise.allSettled([next(), next()])
  ]) {
    for (const handler of [HANDLERS['returns a value'], HANDLERS['sends later']]) {
      const { response, events } = await run(t, awaited, trace => [trace.spy('a', { around })], handler)
      t.equal(events, 'a.pre handler a.after')
      t.match(response.json(), { statusCode: 500, code: 'FST_INTERCEPTORS_NEXT_CALLED_TWICE', message: 'interceptor "a"' })
    }
  }
})

bothWays(t, 'an around that gives up answers at once, and cleanup waits for the handler', async (t, awaited) => {
  for (const thrown of [new Error('too slow'), 'too slow']) {
    const work = gate()
    const around = (request, reply, context, next) => Promise.race([next(), turn().then(() => Promise.reject(thrown))])
    const { app, trace } = await setUp(t, trace => [trace.spy('a', { around })], { awaited })
    app.get('/', (_, reply) => { work.then(() => reply.send('late')) })
    t.equal((await send(app, '/')).statusCode, 500)
    t.strictSame(trace.events, ['a.pre'])
    work.open()
    await trace.until('a.after')
    t.strictSame([trace.events, trace.endings.a.error], [['a.pre', 'a.after'], 'too slow'])
  }
})

bothWays(t, 'a stream starts once around has returned', async (t, awaited) => {
  const { response, events } = await run(t, awaited, trace => [scope(trace, 'a')], () => Readable.from(['x']))
  t.strictSame([response.body, events], ['x', 'a.pre a.in handler a.out a.post a.concurrent a.after'])
})

t.test('a failed commit closes the stream that will not be sent', async t => {
  const stream = Readable.from(['x'])
  const { response } = await run(t, true, trace => [scope(trace, 'a', { commit: fail('commit') })], () => stream)
  t.strictSame([response.statusCode, stream.destroyed], [500, true])
})

t.test('a failed rollback is logged, and the first error stays', async t => {
  const { app, response, ending } = await run(t, true, trace => [scope(trace, 'a', { rollback: fail('rollback') })], fail('boom'))
  t.strictSame([response.json().message, ending.error], ['boom', 'boom'])
  t.ok(app.logs.some(log => log.err?.message === 'rollback'))
})

t.test('wrapSend gives the payload hooks another async context, and the reply goes out once whatever it does', async t => {
  const storage = new AsyncLocalStorage()
  const wrapping = wrapper => ({ preHandle: (request, reply, { wrapSend }) => wrapSend(wrapper) ?? true })
  for (const [wrapper, expected] of [[send => { storage.run('inner', send); send() }, 'inner'], [() => {}, undefined], [fail('bug'), undefined]]) {
    const { app, trace } = await setUp(t, () => [wrapping(send => send()), wrapping(wrapper)])
    app.addHook('onSend', async () => trace.push(storage.getStore()))
    t.strictSame([(await send(app.get('/', () => 'ok'), '/')).body, trace.events], ['ok', [expected]])
  }
})
