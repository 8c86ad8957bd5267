import Fastify from 'fastify'
import Redis from 'ioredis'
import interceptorsPlugin from '../../lib'
import { cache, idempotency } from '../../lib/stock'

// One process of several that share a Redis. It reports each run of a handler, which ends when the test says so.

async function main () {
  const redis = new Redis(Number(process.argv[2]), '127.0.0.1')
  const app = Fastify()
  await app.register(interceptorsPlugin, {
    interceptors: [cache({ ttl: 60_000, redis, redisTimeout: 5000 }), idempotency({ scope: () => 'shop', redis, redisTimeout: 5000, claimTtl: 600 })]
  })
  app.route({
    method: ['GET', 'POST'],
    url: '/',
    async handler ({ query }) {
      process.send('running')
      if (query.wait) await new Promise(resolve => process.once('message', resolve))
      return { pid: process.pid }
    }
  })
  // Without a listener, Node would keep a message for the next handler, though none was waiting when it came.
  process.on('message', () => {})
  process.on('disconnect', () => process.exit()).send(await app.listen({ port: 0, host: '127.0.0.1' }))
}
main()
