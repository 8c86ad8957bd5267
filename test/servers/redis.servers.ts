import { fork } from 'node:child_process'
import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { request } from 'node:http'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import Redis from 'ioredis'
import t from 'tap'
import { cache, idempotency } from '../../lib/stock'
import { setUp } from '../helpers/app'
import { gate, Trace } from '../helpers/trace'
import { testCache } from '../stock/cache-rules'
import { testIdempotency } from '../stock/idempotency-rules'
import { startRedis, WORKER_ARGS } from './start'

const event = (emitter, name) => new Promise(resolve => emitter.once(name, resolve))
const post = (key, url = '/') => ({ method: 'POST', url, headers: { 'idempotency-key': key } })

t.setTimeout(300_000)
t.test('cache and idempotency on Redis', async t => {
  const server = await startRedis(t)
  async function connect (t, options) {
    const redis = new Redis(server.port, '127.0.0.1', { retryStrategy: () => 20, ...options }).on('error', () => {})
    t.teardown(() => redis.disconnect())
    await event(redis, 'ready')
    return redis
  }
  const shared = await connect(t)
  let count = 0
  const store = () => ({ redis: shared, prefix: `test*${count++}:`, redisTimeout: 5000 })
  await t.test('the rules of cache', async t => testCache(t, store))
  await t.test('the rules of idempotency', async t => testIdempotency(t, store))

  async function startWorker (t, trace) {
    const child = fork(join(__dirname, 'worker.ts'), [server.port], { execArgv: WORKER_ARGS })
    t.teardown(() => child.kill('SIGKILL'))
    const [origin] = await once(child, 'message')
    child.on('message', message => trace.push(message))
    const ask = async ({ url, ...options }) => {
      // The host is part of a cache's key, and behind a load balancer it is the same for all.
      const [response] = await once(request(origin + url, { ...options, headers: { ...options.headers, host: 'shop.test' } }).end(), 'response')
      return { status: response.statusCode, body: await text(response) }
    }
    return { child, ask }
  }

  await t.test('two processes', async t => {
    const trace = new Trace()
    const workers = await Promise.all([startWorker(t, trace), startWorker(t, trace)])

    const repeats = Array.from({ length: 100 }, (_, index) =>
      workers[index % 2].ask(post('one', '/?wait=1')).then(response => trace.push(response.status) ?? response))
    await Promise.all([trace.until(409, 99), trace.until('running')])
    for (const { child } of workers) child.send('go on')
    const first = (await Promise.all(repeats)).find(({ status }) => status === 200)
    t.strictSame(await Promise.all(workers.map(({ ask }) => ask(post('one', '/?wait=1')))), [first, first])
    t.equal(trace.take().filter(each => each === 'running').length, 1, '100 concurrent repeats run the handler once')

    const miss = await workers[0].ask({ url: '/' })
    // The first process answers a second time only once it has stored the response.
    await workers[0].ask({ url: '/' })
    t.strictSame([await workers[1].ask({ url: '/' }), trace.take()], [miss, ['running']], 'they share the cache')

    const doomed = workers[0].ask(post('two', '/?wait=1')).catch(() => 'cut')
    await trace.until('running')
    // Time is what is tested here: the claim lasts 600 ms.
    await sleep(1500)
    t.equal((await workers[1].ask(post('two', '/?wait=1'))).status, 409, 'a claim is renewed while its handler runs')
    workers[0].child.kill('SIGKILL')
    t.equal(await doomed, 'cut')
    t.equal((await workers[1].ask(post('two', '/?wait=1'))).status, 409)
    await sleep(700)
    const repeat = workers[1].ask(post('two', '/?wait=1'))
    await trace.until('running', 2)
    workers[1].child.send('go on')
    t.equal((await repeat).status, 200, 'it expires after its process has died')
  })

  await t.test('Redis is slow, is stopped, and is started again', async t => {
    const redis = await connect(t)
    const work = gate()
    const { app, trace } = await setUp(
      t,
      () => [cache({ ttl: 60_000, redis, redisTimeout: 200 }), idempotency({ scope: () => 'shop', redis, redisTimeout: 200, claimTtl: 150 })]
    )
    app.route({ method: ['GET', 'POST'], url: '/:page', handler: async ({ params }) => trace.push(params.page) ?? (params.page === 'long' ? work : 'ok') })
    const statuses = async key => [(await app.inject(`/${key}`)).statusCode, (await app.inject(post(key, '/pay'))).statusCode, trace.take()]

    server.signal('SIGSTOP')
    t.strictSame(await statuses('slow'), [200, 503, ['slow']])
    server.signal('SIGCONT')
    t.strictSame(await statuses('slow'), [200, 200, ['slow', 'pay']], 'the claim that Redis made late is taken back')

    const long = app.inject(post('long', '/long'))
    await trace.until('long')
    trace.take()
    await Promise.all([event(redis, 'close'), server.stop()])
    t.strictSame(await statuses('down'), [200, 503, ['down']])
    work.open('paid')
    t.equal((await long).body, 'paid', 'a handler that has run is answered')
    t.ok(app.logs.some(({ msg }) => /cache cannot reach Redis/.test(msg)))

    await Promise.all([event(redis, 'ready'), server.start()])
    while ((await redis.keys('fastify-interceptors:idempotency:*')).length === 0) await sleep(20)
    t.strictSame(
      [(await app.inject(post('long', '/long'))).body, await statuses('up'), await statuses('up')],
      ['paid', [200, 200, ['up', 'pay']], [200, 200, []]]
    )
  })

  await t.test("keys have a prefix, behind the client's own, and expire; clear() drops no other key", async t => {
    const redis = await connect(t, { keyPrefix: 'app:', db: 1 })
    const pages = cache({ ttl: 60_000, redis, prefix: 'pages:' })
    const { app } = await setUp(t, () => [pages])
    await redis.set('pages:mine', '1')
    await app.get('/', () => 'ok').inject('/?token=secret')
    await app.interceptorsCompleted()
    const keys = (await redis.keys('*')).filter(key => key !== 'app:pages:mine')
    t.match(keys, [/^app:pages:[\w-]{43}$/, /^app:pages:[\w-]{43}$/])
    for (const key of keys) t.ok(await redis.pttl(key.slice(4)) > 0)
    await pages.clear()
    t.strictSame(await redis.keys('*'), ['app:pages:mine'])
  })

  // These records stay as they are: every later release must read them.
  await t.test('records of format 1 are read, and those of a later format are left alone', async t => {
    const redis = await connect(t, { db: 2 })
    const put = (name, key, record) => redis.set(`fastify-interceptors:${name}:${createHash('sha256').update(key).digest('base64url')}`, record)
    const recording = '"status":201,"headers":{"x-a":"1"},"kind":"value","body":"{\\"at\\":\\"\\\\u0000d0\\"}"'
    const fingerprint = createHash('sha256').update('["POST","/"]["undefined","undefined"]').digest('base64url')
    await put('cache', 'index /', '{"v":1,"id":"a","vary":["origin"]}')
    await put('cache', 'a ["GET","http","localhost:80","localhost:80","/",null,[null]]', `{"v":1,${recording}}`)
    await put('idempotency', '["shop","old"]', `{"v":1,"fingerprint":"${fingerprint}","recording":{${recording}}}`)
    await put('idempotency', '["shop","later"]', '{"v":2}')
    await put('cache', 'index /?later', 'not JSON')
    const { app } = await setUp(t, () => [cache({ ttl: 1000, redis }), idempotency({ scope: () => 'shop', redis })])
    app.route({ method: ['GET', 'POST'], url: '/', handler: () => 'fresh' })
    for (const request of ['/', post('old')]) {
      t.match(await app.inject(request), { statusCode: 201, headers: { 'x-a': '1' }, body: '{"at":"1970-01-01T00:00:00.000Z"}' })
    }
    t.strictSame([(await app.inject(post('later'))).statusCode, (await app.inject('/?later')).body], [503, 'fresh'])
  })
})
