import type { FastifyInstance } from 'fastify'
import { ModelAndView } from 'fastify-interceptors'
import type { Recorder } from '../recorder'

export async function lifecycleRoutes (app: FastifyInstance, { recorder }: { recorder: Recorder }): Promise<void> {
  app.configureRoutes({ anonymous: true })
  app.get('/', async () => new ModelAndView('lifecycle', { title: 'Lifecycle' }))
  app.get<{ Params: { tag: string } }>('/recordings/:tag', async ({ params }) => recorder.tagged.filter(({ tag }) => tag === params.tag).reverse())
}
