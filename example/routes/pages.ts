import type { FastifyInstance } from 'fastify'
import { ModelAndView, stateOf } from 'fastify-interceptors'
import { GREETINGS, locale } from '../locale'

export async function pageRoutes (app: FastifyInstance): Promise<void> {
  app.get('/', async () => new ModelAndView('home'))
  app.get('/dashboard', async request => {
    const chosen = stateOf(locale, request).locale
    return new ModelAndView('dashboard', { title: 'Dashboard', locale: chosen, greeting: GREETINGS[chosen] })
  })
}
