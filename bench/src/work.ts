import Fastify, { type FastifyInstance } from 'fastify'

// What every contender does: five steps, each mapped by one include and two excludes.

export const STEPS = 5
export const INCLUDE = '/api/**'
export const EXCLUDE = ['/api/login', '/api/public/**']

/** Proves that a contender ran its steps. */
export const counts = { handled: 0, pre: 0, post: 0, after: 0 }
export type Counts = typeof counts

export function respond (id: string): { id: string, name: string } {
  counts.handled++
  return { id, name: 'Ada' }
}

/** A Fastify app with the routes, after `prepare` has added its steps. */
export async function appWith (prepare: (app: FastifyInstance) => unknown): Promise<FastifyInstance> {
  const app = Fastify()
  await prepare(app)
  app.get('/health', async () => respond('health'))
  app.get('/api/status', async () => respond('status'))
  app.get<{ Params: { id: string } }>('/api/users/:id', async request => respond(request.params.id))
  app.get<{ Params: { '*': string } }>('/api/*', async request => respond(request.params['*']))
  return app
}
