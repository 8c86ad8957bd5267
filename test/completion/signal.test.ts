import { once } from 'node:events'
import t from 'tap'
import { signalOf } from '../../lib'
import { newApp, send, setUp } from '../helpers/app'
import { connect, head, rawRequest } from '../helpers/clients'
import { onSockets } from '../helpers/sockets'
import { fail, gate, settle, turn } from '../helpers/trace'
import { has } from '../helpers/versions'

const CHAINS = { 'no interceptor': () => [], 'a guard': () => [{ preHandle: () => true }], cleanup: trace => [trace.spy('a')] }
const reasonOf = async signal => (signal.aborted || await once(signal, 'abort')) && signal.reason

for (const [name, chain] of Object.entries(CHAINS)) {
  for (const isLate of [false, true]) {
    const asked = `${name}, asked ${isLate ? 'afterwards' : 'before'}`
    onSockets(t, `it fires when the client leaves: ${asked}`, async (t, start) => {
      const { app, trace, leaveAt } = await start(chain)
      const [left, reason] = [gate(), gate()]
      app.post('/', async request => {
        trace.push('handler')
        if (isLate) await left
        reason.open(await reasonOf(signalOf(request)))
      })
      await leaveAt('handler', { method: 'POST', body: '{}' })
      left.open()
      t.equal((await reason).code, 'FST_INTERCEPTORS_ABORTED')
    })

    onSockets(t, `it never fires on a healthy request: ${asked}`, async (t, start) => {
      const { app, open } = await start(chain, { server: { handlerTimeout: 60_000 } })
      const requests = []
      app.post('/:act', async request => {
        requests.push(request)
        if (!isLate) signalOf(request)
        await settle()
        return request.params.act === 'fail' ? new Error('boom') : 'ok'
      })
      for (const url of ['/ok', '/fail']) {
        const client = await open(url, { method: 'POST', body: '{}' })
        await client.until(url === '/ok' ? 'ok' : 'boom')
        await settle()
        await client.leave()
      }
      await settle()
      t.strictSame(requests.map(request => signalOf(request).aborted), [false, false])
    })

    t.test(`it fires at handlerTimeout: ${asked}`, { skip: !has.handlerTimeout }, async t => {
      const { app } = await setUp(t, chain)
      const [answered, reason] = [gate(), gate()]
      app.get('/', { handlerTimeout: 5 }, async request => { if (isLate) await answered; reason.open(await reasonOf(signalOf(request))) })
      t.equal((await rawRequest(app, '/')).status, 503)
      answered.open()
      t.equal((await reason).code, 'FST_ERR_HANDLER_TIMEOUT')
    })
  }
}

t.test("context.signal is the same one, and its reason is afterCompletion's error", async t => {
  const ended = gate()
  const { app, trace } = await setUp(
    t,
    () => [{ afterCompletion: (request, reply, { signal }, error) => ended.open([signal === signalOf(request), signal.reason === error]) }]
  )
  const { socket } = await connect(app.get('/', request => trace.push('handler') ?? reasonOf(signalOf(request)).then(() => 'late')))
  socket.write(head('GET', '/'))
  await trace.until('handler')
  socket.destroy()
  t.strictSame(await ended, [true, true])
})

t.test('it fires when an around gives up, and when completionTimeout does', async t => {
  const { app } = await setUp(
    t,
    () => [{ include: '/limit', around: (...args) => Promise.race([args[3](), turn().then(fail('limit'))]) }, { afterCompletion () {} }],
    { completionTimeout: 10 }
  )
  const reasons = { limit: gate(), hung: gate() }
  app.get('/:act', async (request, reply) => {
    if (request.params.act === 'hung') reply.send('ok')
    reasons[request.params.act].open(await reasonOf(signalOf(request)))
  })
  t.strictSame([(await send(app, '/limit')).statusCode, (await reasons.limit).message], [500, 'limit'])
  t.strictSame([(await send(app, '/hung')).statusCode, (await reasons.hung).code], [200, 'FST_INTERCEPTORS_COMPLETION_TIMEOUT'])
})

t.test("an earlier plugin's hook may ask for it, and the guards still run", async t => {
  const { app, trace } = await setUp(t, () => [{ preHandle: () => false }], {
    before: app => { app.addHook('onRequest', async request => { signalOf(request) }) }
  })
  t.equal((await send(app.get('/', trace.handler()), '/')).statusCode, 403)
})

t.test('it refuses a request that the plugin has not seen', async t => {
  t.match((await newApp(t).get('/', signalOf).inject('/')).json(), { code: 'FST_INTERCEPTORS_INVALID_ARGUMENT', message: 'has not seen' })
  t.throws(() => signalOf(), { code: 'FST_INTERCEPTORS_INVALID_ARGUMENT' })
})

t.test('interceptorsCompleted() waits for the cleanup of every request so far, and of no later one', async t => {
  const cleanups = [gate(), gate(), gate()]
  const { app, trace } = await setUp(t, trace => [{ afterCompletion: ({ params: { id } }) => cleanups[id].then(() => trace.push(id)) }])
  app.get('/:id', () => 'ok')
  await app.interceptorsCompleted()
  await Promise.all([app.inject('/0'), app.inject('/1')])
  const completed = app.interceptorsCompleted().then(() => trace.push('completed'))
  await app.inject('/2')
  for (const cleanup of cleanups) await settle().then(cleanup.open)
  await completed.then(settle)
  t.strictSame(trace.events, ['0', '1', 'completed', '2'])
})
