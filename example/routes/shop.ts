import { setTimeout as sleep } from 'node:timers/promises'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { signalOf } from 'fastify-interceptors'
import { cache, idempotency, isConflict, retry, timeLimit } from 'fastify-interceptors/stock'
import type { Redis } from 'ioredis'
import type { Database } from '../shop/database'
import { ShopRepository } from '../shop/repository'

// The requests behind the buttons of the lifecycle page. Each route takes one way through the same chain.

const CHECK_VIOLATION = '23514'

const codeOf = (error: unknown): unknown => (error as { code?: unknown }).code
const customerOf = (request: FastifyRequest): string => String(request.headers['x-user'])

export async function shopRoutes (app: FastifyInstance, { database, redis }: { database: Database, redis: Redis | undefined }): Promise<void> {
  const { writing } = database
  const shop = new ShopRepository(database)
  const pages = cache({ ttl: 60_000, include: '/catalog', tags: ['products'], redis, maxBytes: 100_000 })

  // It has a guard of its own in place of the login.
  app.configureRoutes({ anonymous: true })
  app.addInterceptor({ name: 'guard', preHandle: request => Boolean(request.headers['x-user']) })
  app.addInterceptor({
    name: 'sold out',
    resolveException (_request, reply, _context, error) {
      if (codeOf(error) !== CHECK_VIOLATION) return undefined
      reply.code(409)
      return { message: 'That is sold out' }
    }
  })
  app.addInterceptor(timeLimit(1000, { include: '/report' }))
  app.addInterceptor(retry({ on: isConflict, include: '/orders/contested' }))
  app.addInterceptor(writing)
  app.addInterceptor(pages)
  app.addInterceptor(idempotency({ scope: customerOf, transaction: writing, include: '/payments' }))

  app.get('/catalog', () => shop.catalog())
  app.post('/catalog/scones', async () => {
    const isListed = await shop.toggle('scones')
    await pages.invalidate('products')
    return { isListed }
  })
  app.get('/report', async request => sleep(5000, 'A long report', { signal: signalOf(request) }))
  app.post('/payments', async request => ({ receipt: await shop.pay(customerOf(request)) }))
  app.post('/orders', request => shop.order(customerOf(request), 'tea').then(() => ({ ordered: 'tea' })))
  app.post('/orders/sold-out', request => shop.order(customerOf(request), 'pie').then(() => ({ ordered: 'pie' })))

  const deadlocked = new WeakSet<FastifyRequest>()
  app.post('/orders/contested', async request => {
    if (!deadlocked.has(request)) {
      deadlocked.add(request)
      await shop.deadlock()
    }
    await shop.order(customerOf(request), 'cake')
    return { ordered: 'cake' }
  })
}
