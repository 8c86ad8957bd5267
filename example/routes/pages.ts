import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { ModelAndView, stateOf } from 'fastify-interceptors'
import { GREETINGS, locale } from '../locale'

export async function pageRoutes (app: FastifyInstance): Promise<void> {
  app.get('/', { config: { anonymous: true } }, async () => new ModelAndView('home'))
  app.get('/dashboard', async request => {
    const chosen = stateOf(locale, request).locale
    return new ModelAndView('dashboard', { title: 'Dashboard', locale: chosen, greeting: GREETINGS[chosen] })
  })
}

/** A person gets a page, and a program gets JSON. */
export async function notFound ({ method, url }: FastifyRequest, reply: FastifyReply): Promise<object> {
  const [path = ''] = url.split('?')
  reply.code(404)
  if (/^\/(api|shop|css|js)\//.test(path)) return { message: `Route ${method}:${url} not found`, error: 'Not Found', statusCode: 404 }
  return new ModelAndView('not-found', { title: 'No such page', path })
}
