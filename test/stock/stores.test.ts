import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { cache, idempotency } from '../../lib/stock'
import { setUp } from '../helpers/app'
import { gate } from '../helpers/trace'
import { testCache } from './cache-rules'
import { testIdempotency } from './idempotency-rules'

// In memory. test/servers/ holds Redis to the same rules.

const post = (key, url = '/') => ({ method: 'POST', url, headers: { 'idempotency-key': key } })

t.test('cache', async t => testCache(t, () => ({})))
t.test('idempotency', async t => testIdempotency(t, () => ({})))

t.test("a cache's memory is bounded in bytes", async t => {
  const { app, trace } = await setUp(t, () => [cache({ ttl: 60_000, maxBytes: 36_000 })])
  app.get('/:id', ({ params: { id } }) => trace.push(id) ?? 'x'.repeat(id === 'huge' ? 20_000 : 3000))
  for (const id of ['a', 'b', 'b', 'c', 'd', 'd', 'a', 'huge', 'huge']) await app.inject(`/${id}`)
  t.equal(trace.events.join(' '), 'a b c d a huge huge')
})

t.test('a full memory never forgets a claim that is running, and an answer too large for it uses its key up', async t => {
  const work = gate()
  const { app, trace } = await setUp(t, () => [idempotency({ scope: () => 1, maxBytes: 2000, claimTtl: 3 })])
  app.post('/', () => 'ok').post('/long', () => trace.push('long') ?? work).post('/huge', () => 'x'.repeat(2000))
  const long = app.inject(post('long', '/long'))
  await trace.until('long').then(() => sleep(10))
  for (let key = 0; key < 20; key++) await app.inject(post(key))
  t.equal((await app.inject(post('long', '/long'))).statusCode, 409)
  work.open('ok')
  await long
  t.strictSame(
    [(await app.inject(post('huge', '/huge'))).statusCode, (await app.inject(post('huge', '/huge'))).json().code],
    [200, 'FST_INTERCEPTORS_IDEMPOTENCY_KEY_USED_UP']
  )
})

/** A client whose commands each end as `answer` says. */
const clientThat = answer => Object.fromEntries(['get', 'set', 'pexpire', 'eval'].map(command => [command, async (...args) => answer(command, args)]))
const refused = () => { throw new Error('refused') }

t.test('where Redis fails, cache runs the handler and logs, and idempotency runs nothing', async t => {
  for (const [answer, status] of [
    [refused, 'fwd=bypass'],
    [command => command === 'get' ? 'not a record' : command === 'eval' ? '{"v":2}' : refused(), 'fwd=miss; stored']
  ]) {
    const redis = clientThat(answer)
    const { app, trace } = await setUp(t, () => [cache({ ttl: 1000, redis }), idempotency({ scope: () => 1, redis })])
    app.get('/', () => 'ok').post('/', trace.handler())
    t.match(await app.inject('/'), { body: 'ok', headers: { 'cache-status': status } })
    await app.interceptorsCompleted()
    t.match(app.logs, [{ msg: /cannot reach Redis/, err: { message: 'refused' } }])
    t.strictSame([(await app.inject(post('k'))).statusCode, trace.events], [503, []])
  }
})

t.test('an answer that cannot be stored goes out, and storing it is tried again until its ttl has passed', async t => {
  const retried = gate()
  let writes = 0
  const redis = clientThat((command, [script, , , claim]) => {
    if (script.includes('return ARGV[1]')) return claim
    if (++writes === 2) retried.open()
    refused()
  })
  const { app } = await setUp(t, () => [idempotency({ scope: () => 1, redis, ttl: 300, claimTtl: 15 })])
  t.equal((await app.post('/', () => 'ok').inject(post('k'))).body, 'ok')
  await Promise.all([retried, sleep(350)])
  const last = writes
  await sleep(30)
  t.equal(writes, last)
})

t.test('a cache that is called with a context of only the three required members keeps URLs apart', async t => {
  const pages = cache({ ttl: 60_000 })
  const { app } = await setUp(
    t,
    () => [{ ...pages, preHandle: (request, reply, { route, state, outcome }) => pages.preHandle(request, reply, { route, state, outcome }) }]
  )
  app.get('/:name', request => `${request.params.name} ${request.id}`)
  for (const [url, body] of [['/a', 'a req-1'], ['/b', 'b req-2'], ['/a', 'a req-1']]) t.equal((await app.inject(url)).body, body)
})

t.test('Cache-Status says stored only of a response for which memory has room', async t => {
  const seen = new Set()
  for (let length = 0; length < 500; length += 20) {
    const { app } = await setUp(t, () => [cache({ ttl: 60_000, maxBytes: 2500, tags: ['a'] })])
    app.get('/', () => 'x'.repeat(length))
    const statuses = [await app.inject('/'), await app.inject('/')].map(({ headers }) => headers['cache-status'].replace('fastify-interceptors; ', ''))
    seen.add(statuses.join(', '))
  }
  t.strictSame([...seen], ['fwd=miss; stored, hit', 'fwd=miss, fwd=miss'])
})
