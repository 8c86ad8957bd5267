import { once as nextEvent } from 'node:events'
import { Readable } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import { serializerCompiler } from 'fastify-type-provider-zod'
import { z } from 'zod'
import { signalOf } from '../../lib'
import { envelope, idempotency, timeLimit, transaction } from '../../lib/stock'
import { setUp } from '../helpers/app'
import { connect, head } from '../helpers/clients'
import { fail, gate, settle } from '../helpers/trace'

const post = (key, more) =>
  ({ method: 'POST', url: '/', body: { amount: 1 }, ...more, headers: { user: 'ann', ...key !== undefined && { 'idempotency-key': key }, ...more?.headers } })
const visible = ({ statusCode, body, headers: { date, 'idempotent-replayed': _, 'set-cookie': __, ...headers } }) => ({ statusCode, headers, body })
const codeOf = response => `${response.statusCode} ${response.json().code.replace('FST_INTERCEPTORS_', '')}`

/** What holds in memory and in Redis alike. `store()` gives the options of an empty one. */
export function testIdempotency (t, store) {
  async function start (t, handler, options, outer = [], setUpOptions = {}) {
    const { app, trace } = await setUp(t, () => [...outer, idempotency({ scope: async request => request.headers.user, ...store(), ...options })], setUpOptions)
    app.route({ method: ['POST', 'PATCH', 'PUT'], url: '/', handler: (...args) => trace.push('handler') ?? handler(...args) })
    return { app, trace, runs: () => trace.events.length }
  }

  t.test('a repeat gets the first answer, and the handler does not run', async t => {
    for (const handler of [
      (request, reply) => reply.code(201).header('location', `/${request.id}`).header('set-cookie', 'a').send({ id: request.id, at: new Date() }),
      (request, reply) => reply.code(422).send(request.id),
      (_, reply) => reply.code(204).send(),
      request => { throw Object.assign(new Error(request.id), { statusCode: 402 }) },
      () => { throw Object.assign(new Error('no body'), { statusCode: 410 }) }
    ]) {
      const { app, runs } = await start(t, handler, {}, [envelope()])
      app.setErrorHandler((error, _, reply) => error.statusCode === 410 ? reply.code(410).send() : reply.send(error))
      const [first, repeat] = [await app.inject(post('ab')), await app.inject(post('"ab"'))]
      t.strictSame(
        [visible(repeat), runs(), repeat.headers['idempotent-replayed'], repeat.headers['set-cookie']],
        [visible(first), 1, 'true', undefined],
        String(handler)
      )
    }
  })

  t.test('each caller has keys of their own, and one that has no name is refused', async t => {
    const { app, runs } = await start(t, request => request.headers.user)
    for (const user of ['ann', 'bo', 'ann']) t.equal((await app.inject(post('k', { headers: { user } }))).body, user)
    t.strictSame([codeOf(await app.inject(post('k', { headers: { user: '' } }))), runs()], ['500 INVALID_RESULT', 2])
  })

  t.test('409 while the first runs, and 422 for another method, URL or body', async t => {
    const work = gate()
    const { app, trace, runs } = await start(t, () => work)
    const first = app.inject(post('k', { body: { a: 1, b: [2, null] } }))
    await trace.until('handler')
    t.equal(codeOf(await app.inject(post('k', { body: { b: [2, null], a: 1 } }))), '409 IDEMPOTENCY_KEY_IN_USE')
    work.open('ok')
    await first
    for (const other of [{ method: 'PATCH' }, { url: '/?a' }, { body: { a: '1', b: [2, null] } }, { body: { a: 1, b: [null, 2] } }, { body: undefined }]) {
      t.equal(codeOf(await app.inject(post('k', { body: { a: 1, b: [2, null] }, ...other }))), '422 IDEMPOTENCY_KEY_REUSED')
    }
    t.equal(runs(), 1)
  })

  t.test('a body of any shape is compared', async t => {
    const { app } = await start(t, () => 'ok')
    const bodyOf = text => {
      const body = { bytes: Buffer.from(text), at: new Date(0), big: 1n, file: Readable.from([]), read () {} }
      return Object.assign(body, { fields: body })
    }
    app.addContentTypeParser('text/csv', { parseAs: 'string' }, (request, text, done) => done(null, bodyOf(text)))
    const statuses = []
    for (const body of ['a', 'a', 'b']) statuses.push((await app.inject(post('k', { body, headers: { 'content-type': 'text/csv' } }))).statusCode)
    t.strictSame(statuses, [200, 200, 422])
  })

  t.test('400 for a key that is malformed or overlong, or missing where it is required', async t => {
    const { app, runs } = await start(t, () => 'ok', { required: true })
    for (const key of ['', '""', '"open', 'a b', 'a, b', '"a", "b"', 'é', '"\\x"', 'x'.repeat(256)]) {
      t.equal(codeOf(await app.inject(post(key))), '400 IDEMPOTENCY_KEY_INVALID', key)
    }
    t.strictSame([codeOf(await app.inject(post())), runs()], ['400 IDEMPOTENCY_KEY_MISSING', 0])
    for (const request of [post('"a \\" b"'), post('x'.repeat(255)), post(undefined, { method: 'PUT' })]) t.equal((await app.inject(request)).statusCode, 200)
    const optional = await start(t, () => 'ok')
    await optional.app.inject(post()).then(() => optional.app.inject(post()))
    t.equal(optional.runs(), 2)
  })

  t.test('the answer is kept though its client left', async t => {
    for (const [result, expected, outer] of [
      [() => 'paid', [200, 'paid']],
      [reply => { reply.code(204) }, [204, '']],
      [fail('boom'), [200, 'again']],
      [() => {}, [200, 'again'], [transaction(work => work())]]
    ]) {
      const left = gate()
      const { app, trace, runs } = await start(t, (_, reply) => runs() > 1 ? 'again' : left.then(() => result(reply)), {}, outer)
      app.setErrorHandler(() => {})
      const { socket } = await connect(app)
      socket.write(head('POST', '/', { user: 'ann', 'idempotency-key': 'k' }))
      await trace.until('handler')
      socket.destroy()
      await settle().then(settle).then(left.open).then(app.interceptorsCompleted)
      const { statusCode, body } = await app.inject(post('k', { body: undefined }))
      t.strictSame([statusCode, body], expected)
    }
  })

  t.test('an answer that cannot be kept uses its key up', async t => {
    for (const handler of [() => Readable.from(['x']), (_, reply) => { reply.hijack().raw.end('x') }]) {
      const { app, runs } = await start(t, handler)
      t.equal((await app.inject(post('k'))).body, 'x')
      await app.interceptorsCompleted()
      t.strictSame([codeOf(await app.inject(post('k'))), runs()], ['409 IDEMPOTENCY_KEY_USED_UP', 1])
    }
  })

  t.test("a 5xx, a failed commit and a later guard's refusal free the key", async t => {
    const once = (first, later) => { let isFirst = true; return (...args) => (isFirst && !(isFirst = false) ? first : later)(...args) }
    const ok = () => 'ok'
    for (const [handler, outer, status, options] of [
      [once(fail('boom'), ok), [], 500],
      [once((_, reply) => reply.code(503).send(), ok), [], 503],
      [once(() => new Readable({ read () { this.destroy(new Error('disk')) } }), ok), [], 500],
      [ok, [transaction(once(work => work().then(fail('commit')), work => work()))], 500],
      [ok, [{ hook: 'handler', order: 1, preHandle: once(() => false, () => true) }], 403, { order: 0 }]
    ]) {
      const { app } = await start(t, handler, options, outer)
      t.strictSame([(await app.inject(post('k'))).statusCode, await app.interceptorsCompleted(), (await app.inject(post('k'))).body], [status, undefined, 'ok'])
    }
  })

  t.test('after a time limit the key is free only once the handler has ended, also past completionTimeout', async t => {
    const work = gate()
    const { app, runs } = await start(t, () => runs() > 1 ? 'again' : work, {}, [timeLimit(200)], { completionTimeout: 20 })
    t.equal((await app.inject(post('k'))).statusCode, 503)
    await app.interceptorsCompleted()
    t.equal((await app.inject(post('k'))).statusCode, 409)
    await settle().then(work.open).then(settle)
    t.equal((await app.inject(post('k'))).body, 'again')
  })

  /** Sends the key twice, and gives the statuses and how often the handler ran. */
  async function twice ({ app, runs }, request = post('k')) {
    const pay = () => app.inject(request).finally(app.interceptorsCompleted).then(response => response.statusCode)
    return [await pay(), await pay(), runs()]
  }
  const committing = options => transaction(work => work({ commit () {} }), options)
  const INSIDE = [{ order: 0 }, { hook: 'handler', order: 1 }]

  t.test('work that stands keeps its key, whatever becomes of the response', async t => {
    const unserializable = () => ({ big: 1n })
    const failingOnce = () => { let count = 0; return () => { if (count++ === 0) throw new Error('once') } }
    t.strictSame(await twice(await start(t, unserializable, { keep: () => false })), [500, 500, 1], 'with no transaction')
    t.strictSame(await twice(await start(t, unserializable, {}, [committing()])), [500, 500, 1])
    t.strictSame(await twice(await start(t, unserializable, INSIDE[0], [committing(INSIDE[1])])), [500, 500, 1], 'with the transaction inside')
    t.strictSame(await twice(await start(t, () => 'ok', {}, [{ postHandle: failingOnce() }, committing()])), [500, 200, 1])
    t.strictSame(
      await twice(await start(t, () => 'ok', INSIDE[0], [{ hook: 'handler', order: 1, postHandle: failingOnce() }, committing({ hook: 'handler', order: 2 })])),
      [500, 409, 1]
    )
    t.strictSame(await twice(await start(t, () => new Readable({ read () { this.destroy(new Error('disk')) } }), {}, [committing()])), [500, 409, 1])
    for (const result of ['ok', undefined]) {
      const hook = failingOnce()
      t.strictSame(
        await twice(await start(t, async () => result, {}, [], { before: app => { app.addHook('onSend', async () => hook()) } })),
        [500, 200, 1],
        'a payload hook'
      )
    }
    const writing = committing()
    t.strictSame(await twice(await start(t, () => writing.current().tx.commit().then(fail('boom')), {}, [writing])), [500, 409, 1], 'a commit by hand')
    t.strictSame(
      await twice(await start(t, async (_, reply) => { reply.code(201).send(); await nextEvent(reply.raw, 'finish'); reply.code(500).send() })),
      [201, 201, 1]
    )
    t.strictSame(
      await twice(await start(t, () => 'ok', {}, [{ around: (...args) => args[3]().then(failingOnce()) }])),
      [500, 500, 2],
      'an error of an around frees it'
    )
  })

  t.test('keep decides for any other answer', async t => {
    const answering = status => (_, reply) => reply.code(status).send()
    for (const outer of [[], [committing()]]) {
      for (const [status, runs] of [[402, 1], [408, 2], [425, 2], [429, 2], [500, 2]]) {
        t.strictSame(await twice(await start(t, answering(status), {}, outer)), [status, status, runs])
      }
    }
    const asked = []
    t.strictSame(
      await twice(await start(t, fail('boom'), { keep: async ({ statusCode, error }) => asked.push([statusCode, error.message]) > 0 })),
      [500, 500, 1]
    )
    t.strictSame(asked, [[500, 'boom']])
    t.strictSame(await twice(await start(t, answering(402), { keep: () => false })), [402, 402, 2])
    t.strictSame(await twice(await start(t, answering(500), { keep: fail('bug') })), [500, 500, 1])
    t.strictSame(await twice(await start(t, (_, reply) => { reply.hijack().raw.writeHead(503).end() })), [503, 503, 2])

    for (const [options, expected] of [[{ keep: () => true }, [503, 503, 1]], [{}, [503, 201, 2]]]) {
      const late = async (request, reply) => { if (started.runs() === 1) await nextEvent(signalOf(request), 'abort').then(settle); reply.code(201) }
      const started = await start(t, late, options, [timeLimit(200), committing()])
      t.strictSame(await twice(started), expected)
    }
  })

  t.test('a key counts whether it arrived or a hook set it, under the name that header gives', async t => {
    const { app, trace } = await setUp(t, () => [idempotency({ scope: () => 'shop', header: 'X-Request-Id', required: true, ...store() })])
    app.post('/', { schema: { headers: { type: 'object', additionalProperties: false } } }, trace.handler())
    app.post('/hook', { onRequest: async ({ headers }) => { headers['x-request-id'] = 'set' } }, trace.handler())
    const runs = () => trace.take().length
    t.strictSame(
      [await twice({ app, runs }, post('k', { headers: { 'x-request-id': 'a' } })), await twice({ app, runs }, post('k', { url: '/hook' }))],
      [[200, 200, 1], [200, 200, 1]]
    )
    t.match((await app.inject(post('k'))).json(), { statusCode: 400, message: 'X-Request-Id' })
  })

  t.test('URLs that rewriteUrl makes one are different requests', async t => {
    const { app } = await start(t, () => 'ok', {}, [], { server: { rewriteUrl: () => '/' } })
    const statuses = []
    for (const url of ['/t/acme', '/t/globex', '/', '/t/acme']) statuses.push((await app.inject(post('k', { url }))).statusCode)
    t.strictSame(statuses, [200, 422, 422, 200])
  })

  t.test('a replay is filtered by a schema that has content types', async t => {
    const { app } = await start(t, () => 'ok')
    app.post('/typed', { schema: { response: { '2xx': { content: { 'application/json': { schema: { type: 'object', properties: { id: {} } } } } } } } }, () =>
      ({ id: 1, secret: 2 }))
    for (let count = 0; count < 2; count++) t.equal((await app.inject(post('k', { url: '/typed' }))).body, '{"id":1}')
  })

  t.test("an error handler's bytes are repeated, and its stream uses the key up", async t => {
    for (const [body, status] of [[() => Buffer.from('no'), 402], [() => Readable.from(['no']), 409]]) {
      const { app, runs } = await start(t, fail('declined'))
      app.setErrorHandler((error, _, reply) => error.statusCode ? reply.send(error) : reply.code(402).send(body()))
      await app.inject(post('k')).then(app.interceptorsCompleted)
      t.strictSame([(await app.inject(post('k'))).statusCode, runs()], [status, 1])
    }
  })

  t.test('a commit that outlasts completionTimeout keeps its key', async t => {
    const [committing, committed, kept] = [gate(), gate(), gate()]
    const writing = transaction(work => work({}).then(committing.open).then(() => committed))
    const { app, runs } = await start(t, () => writing.current().afterCommit(kept.open) ?? 'paid', {}, [writing], { completionTimeout: 20 })
    const client = await connect(app)
    client.socket.write(head('POST', '/', { user: 'ann', 'idempotency-key': 'k' }))
    await committing.then(() => client.socket.destroy()).then(app.interceptorsCompleted).then(committed.open)
    await kept.then(settle)
    t.strictSame([(await app.inject(post('k', { body: undefined }))).body, runs()], ['paid', 1])
  })

  t.test('two keys are malformed, also where a schema has removed them', async t => {
    const { app } = await start(t, () => 'ok')
    app.post('/strict', { schema: { headers: { type: 'object', properties: { user: {} }, additionalProperties: false } } }, () => 'ok')
    const client = await connect(app)
    client.socket.write(head('POST', '/strict', { user: 'ann', 'idempotency-key': 'a', 'Idempotency-Key': 'b', connection: 'close' }))
    t.match(await client.closed.then(() => client.received), /IDEMPOTENCY_KEY_INVALID/)
  })

  t.test('a key expires', async t => {
    const { app, runs } = await start(t, () => 'ok', { ttl: 20 })
    await app.inject(post('k')).then(() => sleep(50)).then(() => app.inject(post('k')))
    t.equal(runs(), 2)
  })

  t.test('fingerprint gives what is compared in place of the body, and the refusals name the header', async t => {
    const work = gate()
    const { app, trace } = await start(t, ({ body }) => body.stream ? Readable.from(['x']) : work, {
      header: 'webhook-id',
      fingerprint: async ({ body }) => body.event
    })
    const deliver = (id, body) => app.inject(post(undefined, { headers: { 'webhook-id': id }, body }))
    const first = deliver('a', { event: 1, attempt: 1 })
    const refusals = [await trace.until('handler').then(() => deliver('a', { event: 1, attempt: 2 }))]
    work.open('ok')
    t.strictSame([(await first).body, (await deliver('a', { event: 1, attempt: 3 })).body, trace.events.length], ['ok', 'ok', 1])
    await deliver('b', { stream: true }).then(app.interceptorsCompleted)
    refusals.push(await deliver('a', { event: 2 }), await deliver('b', { stream: true }))
    t.strictSame(refusals.map(response => [response.statusCode, /[Tt]his webhook-id /.test(response.body)]), [[409, true], [422, true], [409, true]])
  })

  t.test('a response that could not be replayed is not kept, with one warning for its route', async t => {
    class Decimal { toJSON () { return '1.5' } }
    const price = z.codec(z.string(), z.instanceof(Decimal), { decode: () => new Decimal(), encode: String })
    const { app } = await start(t, () => 'ok')
    for (const [url, schema, payload] of [
      ['/price', z.object({ price }), { price: new Decimal() }],
      ['/gaps', z.array(z.number().optional()), [1, undefined]]
    ]) {
      app.post(url, { schema: { response: { 200: schema } }, serializerCompiler }, () => payload)
    }
    for (const url of ['/price', '/gaps']) {
      for (const key of [`${url}1`, `${url}2`]) {
        t.strictSame([(await app.inject(post(key, { url }))).statusCode, codeOf(await app.inject(post(key, { url })))], [200, '409 IDEMPOTENCY_KEY_USED_UP'])
      }
    }
    t.strictSame(app.logs.map(({ msg }) => /cannot keep a response of (POST \S+),/.exec(msg)?.[1]), ['POST /price', 'POST /gaps'])
  })
}
