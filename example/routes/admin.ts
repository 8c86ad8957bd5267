import type { FastifyInstance } from 'fastify'
import { type InterceptorsExplanation, ModelAndView } from 'fastify-interceptors'
import type { Recorder } from '../recorder'

const querystring = {
  type: 'object',
  properties: { method: { type: 'string', default: 'GET' }, url: { type: 'string', default: '' } }
}

export async function adminRoutes (app: FastifyInstance, { recorder }: { recorder: Recorder }): Promise<void> {
  function explain (method: string, url: string): { explanation?: InterceptorsExplanation, problem?: string } {
    try {
      return url === '' ? {} : { explanation: app.explainInterceptors(method, url) }
    } catch (error) {
      return { problem: (error as Error).message }
    }
  }

  app.get<{ Querystring: { method: string, url: string } }>('/', { config: { role: 'admin' }, schema: { querystring } }, async ({ query: { method, url } }) =>
    new ModelAndView('admin', { title: 'Timeline', recordings: recorder.latest, method, url, ...explain(method, url.trim()) }))
}
