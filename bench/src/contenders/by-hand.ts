import { AsyncLocalStorage } from 'node:async_hooks'
import { createHash } from 'node:crypto'
import type { FastifyInstance } from 'fastify'
import { redisUrl } from '../databases.js'
import { appWith, CACHE_TTL, type Case, CASES, catalog } from '../work.js'

// The jobs of the stock interceptors, written into the handler. These are the baselines of their cases.

export async function write (kind: Case): Promise<FastifyInstance> {
  const { newDrizzle, placeOrder } = await import('../jobs.js')
  const db = newDrizzle()
  return appWith(kind, app => app.post(CASES.write.path, () => db.transaction(tx => placeOrder(() => tx))))
}

export async function payment (kind: Case): Promise<FastifyInstance> {
  const { newPool, pay } = await import('../jobs.js')
  const pool = newPool()
  return appWith(kind, app => app.post(CASES.payment.path, async ({ headers, url, body }, reply) => {
    const [key, fingerprint] = [headers['idempotency-key'], createHash('sha256').update(JSON.stringify([url, body])).digest('base64url')]
    const client = await pool.connect()
    try {
      await client.query('BEGIN')
      const { rowCount } = await client.query('insert into keys_by_hand values ($1, $2) on conflict do nothing', [key, fingerprint])
      const result = rowCount === 1 ? await pay(client) : reply.code(409).statusCode
      await client.query('update keys_by_hand set response = $2 where id = $1', [key, JSON.stringify(result)])
      await client.query('COMMIT')
      return result
    } finally {
      client.release()
    }
  }))
}

export async function oneGet (kind: Case): Promise<FastifyInstance> {
  const redis = new (await import('ioredis')).Redis(redisUrl())
  return appWith(kind, () => undefined, async ({ url }, reply) => {
    reply.type('application/json')
    const kept = await redis.get(`by-hand ${url}`)
    if (kept !== null) return kept
    const json = JSON.stringify(catalog())
    await redis.set(`by-hand ${url}`, json, 'PX', CACHE_TTL)
    return json
  })
}

export async function bentocache (kind: Case): Promise<FastifyInstance> {
  const [{ BentoCache, bentostore }, { redisDriver }] = await Promise.all([import('bentocache'), import('bentocache/drivers/redis')])
  const { hostname: host, port } = new URL(redisUrl())
  const cache = new BentoCache({ default: 'redis', stores: { redis: bentostore().useL2Layer(redisDriver({ connection: { host, port: Number(port) } })) } })
  return appWith(kind, () => undefined, ({ url }) => cache.getOrSet({ key: url, ttl: CACHE_TTL, tags: ['catalog', 'prices', 'stock'], factory: catalog }))
}

export function storageHook (kind: Case): Promise<FastifyInstance> {
  const users = new AsyncLocalStorage<string>()
  return appWith(kind, app => app.addHook('preHandler', (_request, _reply, done) => { users.run('Ada', done) }))
}
