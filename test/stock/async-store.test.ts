import Fastify from 'fastify'
import t from 'tap'
import interceptorsPlugin from '../../lib'
import * as stock from '../../lib/stock'
import { build, REQUESTS, seen } from '../fixtures/redis/app.cjs'
import samples from '../fixtures/redis/format-1.json'
import { setUp } from '../helpers/app'
import { gate } from '../helpers/trace'

// Against a stand-in for Redis whose answers a test can hold back. test/servers/ has the real one.

function standIn (stored = {}, onGet = () => {}) {
  const values = new Map(Object.entries(stored))
  return {
    async get (key) {
      const value = values.get(key)
      await onGet()
      return value
    },
    set: async (key, value) => values.set(key, value),
    pexpire () {},
    async eval (script, count, ...args) {
      if (script.includes("'NX'") && !values.has(args[0])) values.set(args[0], args[2])
      return count === 1 ? values.get(args[0]) : args.map(key => values.get(key))
    }
  }
}

t.test('what is stored in format 1 is still given', async t => {
  let runs = 0
  const { app } = await build(Fastify, interceptorsPlugin, stock, standIn(samples.keys), () => runs++)
  t.teardown(() => app.close())
  for (const [index, request] of REQUESTS.entries()) t.strictSame([seen(await app.inject(request)), runs], [samples.answers[index], 0], request.url)
})

t.test('a request gets the response that was stored while it was looking', async t => {
  const [work, looking, found] = [gate(), gate(), gate()]
  // The first request reads the key's token. The second reads that too, and then the response.
  let gets = 0
  const redis = standIn({}, () => ++gets === 3 && (looking.open() ?? found))
  const { app, trace } = await setUp(t, trace => [trace.spy('a'), stock.cache({ ttl: 60_000, redis, redisTimeout: 60_000 })])
  app.get('/', () => trace.push('handler') ?? work)
  const first = app.inject('/')
  await trace.until('handler')
  const second = app.inject('/')
  await looking.then(() => work.open('ok'))
  await Promise.all([first, trace.until('a.after')]).then(found.open)
  t.strictSame(
    [(await second).headers['cache-status'], trace.events.filter(each => each === 'handler').length],
    ['fastify-interceptors; fwd=miss; collapsed', 1]
  )
})
