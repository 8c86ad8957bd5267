import { Readable } from 'node:stream'
import t from 'tap'
import { bothWays, send, setUp } from '../helpers/app'
import { fail, gate, settle, turn } from '../helpers/trace'

const payloads = {
  object: () => ({ id: 1 }),
  array: () => [1],
  number: () => 0,
  false: () => false,
  null: () => null,
  string: () => 'text',
  'empty string': () => '',
  buffer: () => Buffer.from('bytes'),
  'typed array': () => new Uint8Array([104, 105]),
  stream: () => Readable.from(['stream']),
  'web stream': () => new Blob(['web']).stream(),
  response: () => new Response('response', { status: 201, headers: { 'x-from': 'response' } }),
  'empty response': () => new Response(null, { status: 202 })
}
const originals = { ...payloads, undefined: () => undefined }
const visible = ({ statusCode, body, headers }) => ({
  statusCode, body, type: headers['content-type'], length: headers['content-length'], from: headers['x-from']
})

for (const style of ['sync', 'async']) {
  bothWays(t, `any payload replaces any other as though the handler had sent it: ${style}`, async (t, awaited) => {
    let sent
    let given
    const replace = (request, reply, context, payload) => {
      given.push(payload)
      return payloads[request.query.to]?.()
    }
    const postHandle = style === 'sync' ? replace : async (...args) => replace(...args)
    const { app } = await setUp(t, () => [{ include: '/intercepted', postHandle }], { awaited })
    for (const url of ['/plain', '/intercepted']) app.get(url, (request, reply) => { reply.send(sent = originals[request.query.from]()) })

    for (const from of Object.keys(originals)) {
      for (const to of Object.keys(originals)) {
        const expected = visible(await app.inject({ url: '/plain', query: { from: to === 'undefined' ? from : to } }))
        given = []
        const actual = visible(await app.inject({ url: '/intercepted', query: { from, to } }))
        t.strictSame([actual, given.length, given[0] === sent], [expected, 1, true], `${from} to ${to}`)
      }
    }
    t.strictSame(app.logs, [])
  })
}

async function answer (t, postHandles, handler, routeOptions = {}, options = {}) {
  const { app, trace } = await setUp(t, trace => postHandles.map((postHandle, index) => trace.spy('abc'[index], { postHandle })), options)
  app.get('/', routeOptions, handler)
  return { app, trace, response: await send(app, '/') }
}

t.test('each sees what the one before it left', async t => {
  const wrap = key => (request, reply, context, payload) => ({ [key]: payload })
  const { response } = await answer(t, [wrap('outer'), (_, reply) => reply, wrap('inner')], async () => 'text')
  t.strictSame(response.json(), { outer: { inner: 'text' } })
})

t.test('status and headers can change, and returning reply keeps the payload', async t => {
  for (const postHandle of [(_, reply) => reply.code(201).header('x-a', '1'), async (_, reply) => reply.code(201).header('x-a', '1')]) {
    const { response } = await answer(t, [postHandle], async () => ({ id: 1 }))
    t.strictSame([response.statusCode, response.headers['x-a'], response.body], [201, '1', '{"id":1}'])
  }
})

t.test('the response schema applies to a replacement', async t => {
  const schema = { response: { 200: { type: 'object', properties: { id: { type: 'number' } } } } }
  for (const original of ['text', { id: 0 }]) {
    const { response } = await answer(t, [() => ({ id: 1, password: 'x' })], async () => original, { schema })
    t.equal(response.body, '{"id":1}')
  }
})

t.test('a replacement that cannot be serialized is a 500', async t => {
  for (const original of ['text', {}]) {
    const { response, trace } = await answer(t, [() => ({ big: 1n })], async () => original)
    t.equal(response.statusCode, 500)
    t.has(trace.endings.a, { outcome: 'failed' })
  }
})

t.test('a content type that was chosen stays, where it fits', async t => {
  const html = async (_, reply) => reply.type('text/html').send('<p>')
  const typeOf = async (...args) => (await answer(t, ...args)).response.headers['content-type']
  t.equal(await typeOf([() => '<b>'], html), 'text/html')
  t.equal(await typeOf([() => Buffer.from('<b>')], html), 'text/html')
  t.match(await typeOf([() => ({ id: 1 })], html), 'application/json')
  t.equal(await typeOf([(_, reply) => reply.type('text/csv') && 'a,b'], async () => [1]), 'text/csv')
  t.equal(await typeOf([(_, reply) => reply.header('Content-Type', 'text/csv') && 'a,b'], async () => [1]), 'text/csv')
})

t.test("the handler's content length does not outlive its payload", async t => {
  const { response } = await answer(t, [() => Readable.from(['much longer'])], (_, reply) => { reply.header('content-length', 2).send(Readable.from(['ab'])) })
  t.strictSame([response.body, response.headers['content-length']], ['much longer', undefined])
})

t.test('a stream that is replaced is closed, and may feed its replacement', async t => {
  const stream = new Readable({ read () {} })
  await answer(t, [() => 'text'], async () => stream)
  t.ok(stream.destroyed)

  const cancelled = gate()
  await answer(t, [() => 'text'], async () => new ReadableStream({ cancel: cancelled.open }))
  await cancelled

  const { response } = await answer(t, [(...args) => args[3].map(chunk => chunk.toUpperCase())], async () => Readable.from(['a', 'b']))
  t.equal(response.body, 'AB')
})

t.test('a stream that fails while it is held fails the request, not the process', async t => {
  const stream = new Readable({ read () {} })
  const { response } = await answer(t, [async () => { stream.destroy(new Error('disk')); await turn() }], async () => stream)
  t.equal(response.statusCode, 500)
})

t.test("an object whose keys resemble a stream's is JSON", async t => {
  const { response, trace } = await answer(t, [() => {}], async () => ({ getReader: 'none', pipe: undefined, id: 1 }))
  t.equal(response.json().id, 1)
  t.notOk(trace.events.includes('a.concurrent'))
})

t.test('a throw skips the rest and reaches the error handler', async t => {
  for (const postHandle of [fail('post'), async () => fail('post')(), () => new Error('post'), (_, reply) => reply.send(new Error('post'))]) {
    for (const payload of ['text', { id: 1 }, Readable.from(['x'])]) {
      const { response, trace } = await answer(t, [() => {}, postHandle], async () => payload)
      t.match(response.json(), { statusCode: 500, message: 'post' })
      t.strictSame([trace.events.join(' '), trace.endings.a], ['a.pre b.pre b.post b.after a.after', { outcome: 'failed', error: 'post', status: 500 }])
    }
  }
})

t.test('a rejection with nothing is a failure', async t => {
  const nothing = undefined
  const { response } = await answer(t, [() => Promise.reject(nothing)], async () => 'secret')
  t.match(response.json(), { code: 'FST_INTERCEPTORS_EMPTY_THROW', message: /postHandle of interceptor "a"/ })
})

t.test("it never runs for an error handler's reply", async t => {
  const before = app => { app.setErrorHandler(async () => ({ fine: true })) }
  const thrown = { plain: true }
  for (const handler of [fail('x'), async () => new Error('x'), () => { throw thrown }, (_, reply) => { reply.send(new Error('x')) }]) {
    const { response, trace } = await answer(t, [() => 'replaced'], handler, {}, { before })
    t.strictSame([response.json(), trace.events, trace.endings.a.outcome], [{ fine: true }, ['a.pre', 'a.after'], 'failed'])
  }
})

t.test("it runs for a handler's own 4xx, redirect and 404", async t => {
  for (const handler of [(_, reply) => reply.code(422).send({}), (_, reply) => reply.redirect('/a'), (_, reply) => reply.callNotFound()]) {
    const { trace } = await answer(t, [() => {}], handler)
    t.strictSame([trace.events, trace.endings.a.outcome], [['a.pre', 'a.post', 'a.after'], 'completed'])
  }
})

t.test('sending from postHandle replaces the reply', async t => {
  for (const postHandle of [(_, reply) => reply.redirect('/other'), async (_, reply) => { await turn(); return reply.redirect('/other') }]) {
    const { response, trace } = await answer(t, [() => {}, postHandle], async () => ({ id: 1 }))
    t.strictSame([response.statusCode, response.body, trace.events.join(' ')], [302, '', 'a.pre b.pre b.post a.post b.after a.after'])
  }
})

bothWays(t, "the handler's first reply stands while it is held", async (t, awaited) => {
  const slowOnSend = app => { app.addHook('onSend', async () => { await turn() }) }
  const handlers = [
    [async (_, reply) => { reply.send('first') }, []],
    [async (_, reply) => { reply.send('first'); await turn(); return 'second' }, [/second reply was dropped/]],
    [(_, reply) => { reply.send('first'); setImmediate(() => reply.send('second')) }, [/second reply was dropped/]]
  ]
  for (const [handler, logs] of handlers) {
    for (const before of [undefined, slowOnSend]) {
      const { response, trace, app } = await answer(t, [settle], handler, {}, { awaited, before })
      t.strictSame([response.body, trace.events], ['first', ['a.pre', 'a.post', 'a.after']])
      t.equal(app.logs.length, logs.length)
      t.match(app.logs.map(log => log.msg), logs)
    }
  }
})

t.test('an error after the reply is logged and reaches afterCompletion', async t => {
  const { response, trace, app } = await answer(t, [settle], async (_, reply) => { reply.send('first'); throw new Error('late') })
  t.equal(response.body, 'first')
  t.has(trace.endings.a, { outcome: 'failed', error: 'late' })
  t.match(app.logs, [{ err: { message: 'late' } }])
})

t.test('afterConcurrentHandlingStarted runs in reverse, one at a time, and a throw is only logged', async t => {
  const slow = gate()
  const { app, trace } = await setUp(t, trace => [
    { afterCompletion () {} },
    trace.spy('a', { afterConcurrentHandlingStarted: () => turn() }),
    trace.spy('b', { afterConcurrentHandlingStarted: () => slow.then(fail('async')) }),
    trace.spy('c', { afterConcurrentHandlingStarted: fail('sync') })
  ])
  app.get('/', async () => Readable.from(['data']))
  t.equal((await send(app, '/')).body, 'data')
  t.strictSame(trace.take().slice(3), ['c.post', 'b.post', 'a.post', 'c.concurrent', 'b.concurrent'])
  slow.open()
  await trace.until('a.after')
  t.strictSame(trace.take(), ['a.concurrent', 'c.after', 'b.after', 'a.after'])
  t.equal(trace.endings.a.outcome, 'completed')
  t.match(app.logs, [{ err: { message: 'sync' } }, { err: { message: 'async' } }])
})

t.test('afterConcurrentHandlingStarted follows the final payload', async t => {
  t.ok((await answer(t, [() => Readable.from(['x'])], async () => 'text')).trace.events.includes('a.concurrent'))
  t.notOk((await answer(t, [() => 'text'], async () => Readable.from(['x']))).trace.events.includes('a.concurrent'))
})
