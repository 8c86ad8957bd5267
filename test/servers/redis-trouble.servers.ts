import { setTimeout as sleep } from 'node:timers/promises'
import Redis from 'ioredis'
import { createClient, createSentinel } from 'redis'
import { createClient as createClient4 } from 'redis4'
import t from 'tap'
import { cache, idempotency, transaction } from '../../lib/stock'
import { setUp } from '../helpers/app'
import { gate } from '../helpers/trace'
import { startProxy } from './proxy'
import { startRedis, startRedisSentinel } from './start'

const host = '127.0.0.1'
const event = (emitter, name) => new Promise(resolve => emitter.once(name, resolve))

async function connect (t, port, options) {
  const redis = new Redis(port, host, options).on('error', () => {})
  t.teardown(() => redis.disconnect())
  await event(redis, 'ready')
  return redis
}

/** One process's cache. Its handler gives `source.value`, and `read` waits until the response is stored. */
async function processOn (t, redis, source, options, outer = []) {
  const pages = cache({ ttl: 60_000, redis, prefix: `${t.name}:`, tags: ['all'], ...options })
  const { app } = await setUp(t, () => [...outer, pages])
  app.get('/', () => source.value).post('/', () => pages.invalidate('all').then(() => 'ok'))
  const read = async () => { const { body } = await app.inject('/'); await app.interceptorsCompleted(); return body }
  return { app, pages, read }
}

t.setTimeout(300_000)
t.test('when Redis has trouble', async t => {
  const { port } = await startRedis(t, ['--maxmemory-policy', 'noeviction'])
  const redis = await connect(t, port)

  await t.test('a client without mget gets its hits', async t => {
    const source = { value: 'old' }
    const { read } = await processOn(t, Object.assign(await connect(t, port), { mget: undefined }), source)
    await read().then(() => { source.value = 'new' })
    t.strictSame([await read(), await read()], ['old', 'old'])
  })

  await t.test('a claim stays alive while Redis is full, and its response is kept', async t => {
    const work = gate()
    const { app, trace } = await setUp(t, () => [idempotency({ scope: () => 1, redis, claimTtl: 150 })])
    app.post('/', () => trace.push('handler') ?? work)
    const pay = key => app.inject({ method: 'POST', url: '/', headers: { 'idempotency-key': key } })
    const first = pay('k')
    await trace.until('handler').then(() => redis.config('SET', 'maxmemory', '1'))
    // Time is what is tested here.
    await sleep(500)
    t.strictSame([(await pay('k')).statusCode, (await pay('other')).statusCode], [409, 503])
    work.open('paid')
    await first.then(() => sleep(300)).then(() => redis.config('SET', 'maxmemory', '0'))
    t.strictSame([(await pay('k')).body, trace.events], ['paid', ['handler']])
  })

  await t.test('a token that the client sends again does not bring a dropped response back', async t => {
    const source = { value: 'old' }
    const isCut = gate()
    let cuts = 0
    const cutting = chunk => !(chunk.includes('"vary"') && cuts++ === 0)
    const flaky = await connect(t, await startProxy(t, port, () => ({ toClient: cutting })), { retryStrategy: () => isCut.open() ?? 300 })
    const [one, other] = [await processOn(t, flaky, source, { tags: undefined, redisTimeout: 100 }), await processOn(t, redis, source, { tags: undefined })]
    const cut = one.read()
    await isCut.then(other.read)
    source.value = 'new'
    await other.pages.delete('/')
    await Promise.all([cut, event(flaky, 'ready').then(() => flaky.ping())])
    t.equal(await other.read(), 'new')
  })

  for (const [name, drop] of Object.entries({
    'the drop after a commit': ({ app }) => app.inject({ method: 'POST', url: '/' }),
    'more drops than are remembered': async ({ pages }, leave) => { await leave(); await pages.invalidate([...Array(20_000).keys(), 'all']).catch(() => {}) },
    'clear()': async ({ pages }, leave) => { await leave(); await pages.clear().catch(() => {}) }
  })) {
    for (const reader of ['own', 'other']) {
      await t.test(`${name} is made up for when Redis is back, for the ${reader} process`, async t => {
        const source = { value: 'old' }
        const own = await connect(t, port)
        const other = await processOn(t, redis, source)
        async function leave () {
          await other.read()
          source.value = 'new'
          own.disconnect()
          await event(own, 'end')
        }
        const writer = await processOn(t, own, source, {}, [transaction(work => work({}).then(leave), { methods: 'POST' })])
        await drop(writer, leave)
        t.equal(await other.read(), 'old')
        await own.connect()
        // Nothing announces the drop to another process.
        if (reader === 'other') for (let tries = 0; tries < 200 && await other.read() === 'old'; tries++) await sleep(10)
        t.equal(await (reader === 'own' ? writer : other).read(), 'new')
      })
    }
  }

  await t.test('invalidate() takes more tags than a call takes arguments', async t => {
    const source = { value: 'old' }
    const { pages, read } = await processOn(t, redis, source, { redisTimeout: 30_000 })
    await read().then(() => { source.value = 'new' })
    await pages.invalidate([...Array(200_000).keys(), 'all'])
    t.equal(await read(), 'new')
  })

  for (const [name, make] of Object.entries({
    "node-redis's Sentinel client": async t => createSentinel({ name: 'test', sentinelRootNodes: [{ host, port: await startRedisSentinel(t, port) }] }),
    'node-redis 4': () => createClient4({ socket: { host, port } }),
    'node-redis 4 in legacyMode': () => createClient4({ socket: { host, port }, legacyMode: true })
  })) {
    await t.test(name, async t => {
      const client = (await make(t)).on('error', () => {})
      await client.connect()
      const source = { value: 'old' }
      const { pages, read } = await processOn(t, client, source)
      await read().then(() => { source.value = 'new' })
      t.strictSame([await read(), await pages.clear().then(read)], ['old', 'new'])
      await (client.destroy ? client.destroy() : client.disconnect())
    })
  }

  await t.test("what node-redis's legacy() gives is refused at start-up", async t => {
    t.throws(() => cache({ ttl: 1, redis: createClient().legacy() }), { code: 'FST_INTERCEPTORS_INVALID_OPTION' })
  })
})
