import { setTimeout as sleep } from 'node:timers/promises'
import Fastify from 'fastify'
import Redis from 'ioredis'
import interceptorsPlugin from '../../lib'
import { cache } from '../../lib/stock'
import { randomOf } from '../helpers/random'

// One of two processes that share a cache. An item's version is a counter in Redis, and `dropped` has the latest version whose drop has resolved.

const ITEMS = 12

async function main () {
  const redis = new Redis(Number(process.argv[2]), '127.0.0.1')
  const random = randomOf(Number(process.argv[3]))
  const below = count => Math.floor(random() * count)
  const items = cache({ ttl: 60_000, redis, redisTimeout: 10_000, prefix: 'random:', tags: ({ params }) => [`item ${params.id}`, `half ${params.id % 2}`] })
  const app = Fastify()
  await app.register(interceptorsPlugin, { interceptors: [items] })
  app.get('/:id', async ({ params, headers }, reply) => {
    const version = Number(await redis.get(`version ${params.id}`))
    // The time in which a drop can overtake this response.
    await sleep(below(8))
    return headers.side === '0' ? { version } : reply.header('vary', 'side').send({ version })
  })
  // Neither begins before the other is there.
  await redis.incr('ready')
  while (await redis.get('ready') !== '2') await sleep(5)

  const result = { stale: [], hits: 0, misses: 0, drops: 0 }
  const DROPS = [
    id => items.delete(`/${id}`), id => items.delete(`/${id}`), id => items.invalidate(`item ${id}`),
    id => items.invalidate(`half ${id % 2}`), () => items.clear()
  ]
  await Promise.all(Array.from({ length: 4 }, async () => {
    for (let count = 0; count < 600; count++) {
      const id = below(ITEMS)
      if (random() < 0.1) {
        const version = await redis.incr(`version ${id}`)
        await DROPS[below(DROPS.length)](id)
        await redis.zadd('dropped', 'GT', version, id)
        result.drops++
        continue
      }
      const least = Number(await redis.zscore('dropped', id))
      const response = await app.inject({ url: `/${id}`, headers: { side: below(2) } })
      result[response.headers['cache-status'].endsWith('hit') ? 'hits' : 'misses']++
      if (!(response.json().version >= least)) result.stale.push({ id, least, body: response.body })
    }
  }))
  process.send(result, () => process.exit())
}
main()
