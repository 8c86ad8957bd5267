import { devNull } from 'node:os'
import Fastify, { type FastifyInstance, type FastifyReply, type RouteHandlerMethod } from 'fastify'

// What the contenders do. Each step is mapped by one include and two excludes.

export const STEPS = 5
export const INCLUDE = '/api/**'
export const EXCLUDE = ['/api/login', '/api/public/**']

export const CASES = {
  unmatched: { title: 'A route that nothing matches', path: '/health', depth: 1 },
  guard: { title: 'One guard', path: '/api/users/42', depth: 1 },
  around: { title: 'One around', path: '/api/users/42', depth: 1 },
  parametric: { title: 'Five steps', path: '/api/users/42', depth: 1 },
  static: { title: 'Five steps, static route', path: '/api/status', depth: 1 },
  wildcard: { title: 'Five steps, wildcard route', path: '/api/reports/2026/summary', depth: 1 },
  pipelined: { title: 'Five steps, 10 requests pipelined', path: '/api/users/42', depth: 10 },
  logger: { title: 'Five steps, logger on', path: '/api/users/42', depth: 1 },
  send: { title: 'Five steps, handler that calls reply.send', path: '/api/orders/42', depth: 1 },
  stopped: { title: 'Five steps, stopped by a sixth', path: '/api/secrets/42', depth: 1 },
  cache: { title: 'A cache hit', path: '/api/catalog', depth: 1 },
  redis: { title: 'A cache hit in Redis', path: '/api/catalog', depth: 1 },
  urls: { title: 'The same, over 3,000 URLs', path: '/api/catalog', depth: 1, requests: 'urls' },
  write: { title: 'A write: three Drizzle statements', path: '/api/orders', depth: 1, requests: 'post' },
  payment: { title: 'A payment: one pg statement and a key', path: '/api/payments', depth: 1, requests: 'keys' },
  carry: { title: 'A value in an AsyncLocalStorage', path: '/api/users/42', depth: 1 },
  awaits: { title: 'Ten awaits, on a route without interceptors', path: '/awaits', depth: 1 }
}
export type Case = keyof typeof CASES

/** The number that requests.lua has too. */
export const URL_COUNT = 3000

/** How a case's requests differ from one another, in the words of requests.lua. */
export function requestsOf (kind: Case): string {
  return (CASES[kind] as { requests?: string }).requests ?? 'same'
}

export const isRedisCase = (kind: Case): boolean => kind === 'redis' || kind === 'urls'
export const isCacheCase = (kind: Case): boolean => kind === 'cache' || isRedisCase(kind)

/** Proves that a contender ran its steps. */
export const counts = { handled: 0, pre: 0, post: 0, after: 0 }
export type Counts = typeof counts

export function respond (id: string): { id: string, name: string } {
  counts.handled++
  return { id, name: 'Ada' }
}

export const CACHE_TTL = 3_600_000

/** Twenty small objects. It waits for nothing, so a hit saves only what it takes to make them. */
export function catalog (): object[] {
  counts.pre++
  return Array.from({ length: 20 }, (_, id) => ({ id, name: 'Ada', tags: ['new', 'blue'], price: id * 1.5 }))
}

/** A hit runs no handler that could count it. */
export function countRequests (app: FastifyInstance): FastifyInstance {
  app.server.on('request', () => { counts.handled++ })
  return app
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

async function afterTenAwaits (): Promise<object> {
  for (let count = 0; count < 10; count++) await Promise.resolve()
  return respond('awaits')
}

/** An app has plugins, and their number changes how V8 compiles `emit`. */
export function withEmptyPlugins (app: FastifyInstance): FastifyInstance {
  for (let count = 0; count < 20; count++) app.register(async () => {})
  return app
}

/** A Fastify app with the routes, after `prepare` has added its steps. */
export async function appWith (kind: Case, prepare: (app: FastifyInstance) => unknown, list: RouteHandlerMethod = async () => catalog()): Promise<FastifyInstance> {
  const app = withEmptyPlugins(Fastify({ logger: kind === 'logger' && { file: devNull } }))
  await prepare(app)
  if (isCacheCase(kind)) countRequests(app).get('/api/catalog', list)
  if (kind === 'awaits') app.get('/awaits', afterTenAwaits)
  app.get('/health', async () => respond('health'))
  app.get('/api/status', async () => respond('status'))
  app.get<{ Params: { id: string } }>('/api/users/:id', async request => respond(request.params.id))
  app.get<{ Params: { id: string } }>('/api/orders/:id', (request, reply) => { reply.send(respond(request.params.id)) })
  // Only bare Fastify, which has no guard, gets this far.
  app.get('/api/secrets/:id', (_request, reply) => { refuse(reply) })
  app.get<{ Params: { '*': string } }>('/api/*', async request => respond(request.params['*']))
  return app
}
