import { Readable } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import { envelope, idempotency, timeLimit, transaction } from '../../lib/stock'
import { setUp } from '../helpers/app'
import { connect, head } from '../helpers/clients'
import { fail, gate, settle } from '../helpers/trace'

const post = (key, more) => ({ method: 'POST', url: '/', body: { amount: 1 }, ...more, headers: { user: 'ann', ...key !== undefined && { 'idempotency-key': key }, ...more?.headers } })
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
      t.strictSame([visible(repeat), runs(), repeat.headers['idempotent-replayed'], repeat.headers['set-cookie']], [visible(first), 1, 'true', undefined], String(handler))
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
    const bodyOf = text => { const body = { bytes: Buffer.from(text), at: new Date(0), big: 1n, file: Readable.from([]), read () {} }; return Object.assign(body, { fields: body }) }
    app.addContentTypeParser('text/csv', { parseAs: 'string' }, (request, text, done) => done(null, bodyOf(text)))
    const statuses = []
    for (const body of ['a', 'a', 'b']) statuses.push((await app.inject(post('k', { body, headers: { 'content-type': 'text/csv' } }))).statusCode)
    t.strictSame(statuses, [200, 200, 422])
  })

  t.test('400 for a key that is malformed or overlong, or missing where it is required', async t => {
    const { app, runs } = await start(t, () => 'ok', { required: true })
    for (const key of ['', '""', '"open', 'a b', 'a, b', '"a", "b"', 'é', '"\\x"', 'x'.repeat(256)]) t.equal(codeOf(await app.inject(post(key))), '400 IDEMPOTENCY_KEY_INVALID', key)
    t.strictSame([codeOf(await app.inject(post())), runs()], ['400 IDEMPOTENCY_KEY_MISSING', 0])
    for (const request of [post('"a \\" b"'), post('x'.repeat(255)), post(undefined, { method: 'PUT' })]) t.equal((await app.inject(request)).statusCode, 200)
    const optional = await start(t, () => 'ok')
    await optional.app.inject(post()).then(() => optional.app.inject(post()))
    t.equal(optional.runs(), 2)
  })

  t.test('the answer is kept though its client left', async t => {
    for (const [result, expected, outer] of [[() => 'paid', [200, 'paid']], [reply => { reply.code(204) }, [204, '']], [fail('boom'), [200, 'again']], [() => {}, [200, 'again'], [transaction(work => work())]]]) {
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

  t.test('a key expires', async t => {
    const { app, runs } = await start(t, () => 'ok', { ttl: 20 })
    await app.inject(post('k')).then(() => sleep(50)).then(() => app.inject(post('k')))
    t.equal(runs(), 2)
  })
}
