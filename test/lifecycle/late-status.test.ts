import t from 'tap'
import { send, setUp } from '../helpers/app'
import { rawRequest } from '../helpers/clients'
import { elsewhere } from '../helpers/elsewhere'
import { error, idle, limitAt, seen, tx } from '../helpers/replies'
import { fail, gate, settle, turn } from '../helpers/trace'

// Who may change the status of a request that has its reply. test/properties/lifecycle.test.ts tries the handler at random.

const SLOW = {
  'an onSend hook': step => [[idle], app => app.addHook('onSend', step)],
  beforeSend: step => [[{ beforeSend: step }]],
  postHandle: step => [[{ postHandle: step }]]
}

for (const [name, make] of Object.entries(SLOW)) {
  t.test(`${name} lifts a refusal once the handler has ended or waits on reply`, async t => {
    for (const wait of [() => null, turn]) {
      const [interceptors, before] = make(async (_, reply) => { await wait(); reply.code(200) })
      const { app } = await setUp(t, () => interceptors, { before: app => { before?.(app) } })
      const handlers = [
        async (_, reply) => reply.code(404).send('no'),
        async (_, reply) => { reply.code(404).send('no') },
        async (_, reply) => { await reply.code(404).send('no') }
      ]
      handlers.forEach((handler, index) => app.get(`/${index}`, handler))
      for (const [index, handler] of handlers.entries()) t.equal((await app.inject(`/${index}`)).statusCode, 200, String(handler))
    }
  })

  t.test(`while the handler runs, ${name} makes a refusal, and lifts none`, async t => {
    const work = gate()
    const [interceptors, before] = make(async ({ query }, reply) => { await turn(); reply.code(Number(query.then)) })
    const { app } = await setUp(t, () => interceptors, { before: app => { before?.(app) } })
    app.get('/', async ({ query }, reply) => { reply.code(Number(query.first)).send('body'); await work })
    for (const [first, then, expected] of [[200, 403, 403], [200, 201, 201], [404, 410, 410], [404, 200, 404], [404, 303, 404], [302, 200, 302]]) {
      t.equal((await app.inject(`/?first=${first}&then=${then}`)).statusCode, expected)
    }
    work.open()
  })
}

t.test("an error handler's own answer stands while the handler runs", async t => {
  const work = gate()
  for (const errorHandler of [
    (_error, _, reply) => reply.code(200) && 'fallback',
    async (_error, _, reply) => { await turn(); reply.code(200); await turn(); return 'fallback' },
    async (_error, _, reply) => { await turn(); return reply.code(200).send('fallback') },
    (_error, _, reply) => { elsewhere(() => reply.code(200).send('fallback')) }
  ]) {
    const { app } = await setUp(t, () => [{ include: '/limited', ...limitAt(turn()) }, idle])
    app.setErrorHandler(errorHandler).get('/limited', () => work).get('/', async (_, reply) => { reply.send(error(409)); await work })
    for (const response of await Promise.all([app.inject('/'), app.inject('/limited')])) t.strictSame(seen(response), [200, 'fallback'], String(errorHandler))
  }
  work.open()
})

t.test('afterCompletion sees the success that the client got, too', async t => {
  for (const onSend of [[], [settle]]) {
    const answered = gate()
    const { app, trace } = await setUp(t, trace => [trace.spy('a')])
    app.get('/', { onSend }, async (_, reply) => { reply.send('ok'); await answered; reply.code(500) })
    t.equal((await rawRequest(app, '/')).status, 200)
    answered.open()
    await trace.until('a.after')
    t.equal(trace.endings.a.status, 200)
  }
})

t.test('resolveException may set its status on reply.raw, also the one that the error had', async t => {
  for (const [interceptor, handler, status] of [
    [idle, fail('boom'), 409],
    [{ postHandle: fail('post') }, () => 'ok', 500],
    [tx, async () => fail('boom')(), 409]
  ]) {
    const { app } = await setUp(t, () => [{ async resolveException (_, { raw }) { await turn(); raw.statusCode = status; return 'resolved' } }, interceptor])
    t.strictSame(seen(await send(app.get('/', handler), '/')), [status, 'resolved'])
  }
})

t.test('a hook may lift the status of a reply that a handler waits on, as in plain Fastify', async t => {
  for (const interceptor of [{ preHandle: () => true }, { hook: 'onRequest', preHandle: async () => true }, idle, tx]) {
    for (const wait of [reply => reply, async reply => { await reply }]) {
      const { app } = await setUp(t, () => [interceptor])
      app.addHook('onSend', async (_, reply) => { await turn(); reply.code(200) })
      app.get('/', async (_, reply) => { setImmediate(() => reply.code(404).send('gone')); return wait(reply) })
      t.strictSame(seen(await send(app, '/')), [200, 'gone'], `${Object.keys(interceptor)}, ${wait}`)
    }
  }
})
