import { devNull } from 'node:os'
import Fastify, { type FastifyInstance, type FastifyReply } from 'fastify'

// What every contender does: five steps, each mapped by one include and two excludes.

export const STEPS = 5
export const INCLUDE = '/api/**'
export const EXCLUDE = ['/api/login', '/api/public/**']

export const CASES = {
  static: { title: 'Static route', path: '/api/status', depth: 1 },
  parametric: { title: 'Parametric route', path: '/api/users/42', depth: 1 },
  pipelined: { title: 'Parametric route, 10 requests pipelined', path: '/api/users/42', depth: 10 },
  wildcard: { title: 'Wildcard route, matched at each request', path: '/api/reports/2026/summary', depth: 1 },
  unmatched: { title: 'Route that no interceptor matches', path: '/health', depth: 1 },
  logger: { title: 'Logger on', path: '/api/users/42', depth: 1 },
  send: { title: 'Handler that calls reply.send', path: '/api/orders/42', depth: 1 },
  stopped: { title: 'Stopped by a guard behind the five', path: '/api/secrets/42', depth: 1 },
  around: { title: 'One around, in place of the five', path: '/api/users/42', depth: 1 }
}
export type Case = keyof typeof CASES

/** Proves that a contender ran its steps. */
export const counts = { handled: 0, pre: 0, post: 0, after: 0 }
export type Counts = typeof counts

export function respond (id: string): { id: string, name: string } {
  counts.handled++
  return { id, name: 'Ada' }
}

export function refuse (reply: FastifyReply): FastifyReply {
  return reply.code(401).send(respond('stranger'))
}

/** Stands for a transaction, or any other API that takes the work as a callback. */
export async function wrap (work: () => Promise<void>): Promise<void> {
  counts.pre++
  await work()
  counts.post++
}

/** A Fastify app with the routes, after `prepare` has added its steps. */
export async function appWith (kind: Case, prepare: (app: FastifyInstance) => unknown): Promise<FastifyInstance> {
  const app = Fastify({ logger: kind === 'logger' && { file: devNull } })
  await prepare(app)
  app.get('/health', async () => respond('health'))
  app.get('/api/status', async () => respond('status'))
  app.get<{ Params: { id: string } }>('/api/users/:id', async request => respond(request.params.id))
  app.get<{ Params: { id: string } }>('/api/orders/:id', (request, reply) => { reply.send(respond(request.params.id)) })
  // Only the floor, which has no guard, gets this far.
  app.get('/api/secrets/:id', (_request, reply) => { refuse(reply) })
  app.get<{ Params: { '*': string } }>('/api/*', async request => respond(request.params['*']))
  return app
}
