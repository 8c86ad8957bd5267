import { once } from 'node:events'
import t from 'tap'
import { signalOf } from '../../lib'
import { retry, timeLimit } from '../../lib/stock'
import { send, setUp } from '../helpers/app'
import { scope } from '../helpers/around'
import { onSockets } from '../helpers/sockets'
import { fail, gate, settle } from '../helpers/trace'

const LIMIT = 'FST_INTERCEPTORS_TIME_LIMIT'

onSockets(t, 'timeLimit answers a POST with 503, fires the signal, and the inner interceptors end in order', async (t, start) => {
  const [work, rollback] = [gate(), gate()]
  const { app, trace, open, ends } = await start(trace =>
    [scope(trace, 'a'), timeLimit(100), scope(trace, 'b'), scope(trace, 'c', { rollback: () => rollback })])
  app.post('/', async request => {
    await once(signalOf(request), 'abort')
    trace.push(signalOf(request).reason.code)
    return work
  })
  t.equal(await (await open('/', { method: 'POST', body: '{}' })).status(), 503)
  t.strictSame(trace.take().slice(6).sort(), [LIMIT, `c.out:${LIMIT}`])
  rollback.open()
  await trace.until(`a.out:${LIMIT}`)
  work.open('late')
  await ends(`b.out:${LIMIT} a.out:${LIMIT} c.after b.after a.after`, { outcome: 'failed', error: LIMIT, status: 503 })
})

t.test("timeLimit takes a route's own limit, and leaves a request alone that is in time", async t => {
  const work = gate()
  const { app } = await setUp(t, () => [timeLimit(route => route?.config.limit)])
  for (const [url, limit] of Object.entries({ '/short': 1, '/long': 60_000, '/none': undefined, '/bad': '5' })) {
    app.get(url, { config: { limit } }, () => url === '/short' ? work : settle().then(() => 'ok'))
  }
  app.get('/error', { config: { limit: 60_000 } }, fail('boom'))
  const responses = await Promise.all(['/short', '/long', '/none', '/bad', '/error'].map(url => app.inject(url)))
  work.open()
  t.match(responses.map(({ body }) => body), [LIMIT, /^ok$/, /^ok$/, 'INVALID_RESULT', 'boom'])
})

async function retrying (t, options, handler, ...others) {
  const { app, trace } = await setUp(t, trace => [trace.spy('a'), retry({ on: () => true, delay: 0, ...options }), ...others])
  let runs = 0
  app.get('/', (...args) => handler(++runs, ...args))
  return { app, trace, runs: () => runs }
}
const failing = times => attempt => attempt <= times ? fail(`attempt ${attempt}`)() : 'ok'

t.test('retry runs the handler up to attempts times, for the errors that on() accepts', async t => {
  for (const [options, failures, runCount, body] of [
    [{}, 2, 3, /^ok$/], [{}, 3, 3, /attempt 3/], [{ attempts: 1 }, 1, 1, /attempt 1/], [{ attempts: 5, delay: undefined }, 1, 2, /^ok$/],
    [{ on: async (error, request) => request.url === '/' && error.message === 'attempt 1' }, 3, 2, /attempt 2/],
    [{ delay: () => -1 }, 1, 1, /attempt 1/]
  ]) {
    const { app, trace, runs } = await retrying(t, options, failing(failures))
    t.match([(await send(app, '/')).body, runs()], [body, runCount])
    t.equal(trace.endings.a.outcome, body.test('ok') ? 'completed' : 'failed')
  }
  const asked = []
  await (await retrying(t, { delay: attempt => asked.push(attempt) }, failing(3))).app.inject('/')
  t.strictSame(asked, [1, 2])
})

t.test("retry leaves a guard's error as it is", async t => {
  const { app, runs } = await retrying(t, {}, failing(0), { preHandle: fail('guard') })
  t.strictSame([(await send(app, '/')).json().message, runs(), app.logs.length], ['guard', 0, 1])
})

t.test('retry stops when the signal fires, during an attempt or between two', async t => {
  for (const handler of [failing(9), (attempt, request) => once(signalOf(request), 'abort').then(fail('aborted'))]) {
    const { app, trace, runs } = await retrying(t, { delay: 600_000 }, handler, timeLimit(20, { order: -1 }))
    t.equal((await app.inject('/')).statusCode, 503)
    await trace.until('a.after')
    t.equal(runs(), 1)
  }
})
