import { setTimeout as sleep } from 'node:timers/promises'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { signalOf, stateOf } from 'fastify-interceptors'
import { cache, idempotency, retry, timeLimit, transaction } from 'fastify-interceptors/stock'
import type { Recorder } from '../recorder'

// The requests behind the buttons of the lifecycle page. Each route takes one way through the same chain.

class SoldOut extends Error {}
class Deadlock extends Error {}

interface Tx { query: (sql: string) => Promise<void> }

export async function shopRoutes (app: FastifyInstance, { recorder }: { recorder: Recorder }): Promise<void> {
  /** Stands in for a database, and only shows its statements on the page. */
  async function inTransaction (work: (tx: Tx) => Promise<void>, request: FastifyRequest): Promise<void> {
    const query = async (note: string): Promise<void> => { recorder.add(request, { name: 'database', callback: 'database', note }) }
    await query('BEGIN')
    try {
      await work({ query })
      await query('COMMIT')
    } catch (error) {
      await query('ROLLBACK')
      throw error
    }
  }

  const writing = transaction(inTransaction, { methods: 'POST' })
  const order = (request: FastifyRequest): Promise<void> => stateOf(writing, request).tx.query('INSERT INTO orders')

  app.addInterceptor({ name: 'guard', preHandle: request => request.headers['x-user'] !== undefined })
  app.addInterceptor({
    name: 'sold out',
    resolveException (_request, reply, _context, error) {
      if (!(error instanceof SoldOut)) return undefined
      reply.code(409)
      return { message: 'That is sold out' }
    }
  })
  app.addInterceptor(timeLimit(1000, { include: '/report' }))
  app.addInterceptor(retry({ on: error => error instanceof Deadlock, include: '/orders/contested' }))
  app.addInterceptor(writing)
  app.addInterceptor(cache({ ttl: 60_000, include: '/catalog', maxBytes: 100_000 }))
  app.addInterceptor(idempotency({ scope: request => String(request.headers['x-user']), include: '/payments', maxBytes: 100_000 }))

  const deadlocked = new WeakSet<FastifyRequest>()
  app.get('/catalog', async () => ['tea', 'cake'])
  app.get('/report', async request => sleep(5000, 'A long report', { signal: signalOf(request) }))
  app.post('/orders', async request => order(request).then(() => ({ ordered: 'tea' })))
  app.post('/payments', async request => order(request).then(() => ({ receipt: request.id })))
  app.post('/orders/sold-out', async request => {
    await order(request)
    throw new SoldOut()
  })
  app.post('/orders/contested', async request => {
    await order(request)
    if (deadlocked.has(request)) return { ordered: 'cake' }
    deadlocked.add(request)
    throw new Deadlock()
  })
}
