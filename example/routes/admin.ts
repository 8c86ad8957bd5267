import type { FastifyError, FastifyInstance } from 'fastify'
import { type InterceptorsExplanation, ModelAndView } from 'fastify-interceptors'
import type { Role } from '../accounts'
import type { Recording } from '../recorder'

declare module 'fastify' {
  interface FastifyContextConfig {
    /** A user needs one of them. */
    roles?: Role[]
  }
}

const GUARDS = ['login', 'guard']

const querystring = {
  type: 'object',
  properties: { method: { type: 'string', default: 'GET' }, url: { type: 'string', default: '' } }
}

export async function adminRoutes (app: FastifyInstance, { recordings }: { recordings: readonly Recording[] }): Promise<void> {
  app.configureRoutes({ roles: ['admin'] })
  app.setErrorHandler<FastifyError>(async (error, { session, routeOptions }) => {
    if (error.code !== 'FST_INTERCEPTORS_FORBIDDEN') throw error
    // No postHandle runs for a stopped request, so the user is passed by hand.
    return new ModelAndView('forbidden', { user: session.user, needed: routeOptions.config.roles?.join(' or ') })
  })

  function explain (method: string, url: string): { explanation?: InterceptorsExplanation, problem?: string } {
    try {
      return url === '' ? {} : { explanation: app.explainInterceptors(method, url) }
    } catch (error) {
      return { problem: (error as Error).message }
    }
  }

  app.get<{ Querystring: { method: string, url: string } }>('/', { schema: { querystring } }, async ({ query: { method, url } }) =>
    new ModelAndView('admin', { title: 'Timeline', recordings, method, url, ...explain(method, url.trim()) }))

  app.get('/routes', async () => {
    // Fastify adds a HEAD route for each GET.
    const routes = app.listInterceptors().filter(({ method }) => method !== 'HEAD')
      .map(route => ({ ...route, guard: route.interceptors.find(({ name, always }) => always && GUARDS.includes(name))?.name }))
    return new ModelAndView('routes', { title: 'Routes', routes: routes.toSorted((a, b) => a.url.localeCompare(b.url)) })
  })
}
