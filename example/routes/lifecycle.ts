import type { FastifyInstance } from 'fastify'
import { ModelAndView } from 'fastify-interceptors'
import type { Recording } from '../recorder'

export async function lifecycleRoutes (app: FastifyInstance, { recordings }: { recordings: readonly Recording[] }): Promise<void> {
  app.get('/', async () => new ModelAndView('lifecycle', { title: 'Lifecycle' }))
  app.get<{ Params: { tag: string } }>('/recordings/:tag', async ({ params }) => recordings.filter(({ tag }) => tag === params.tag).reverse())
}
