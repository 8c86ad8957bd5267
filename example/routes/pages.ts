import type { FastifyInstance } from 'fastify'
import { ModelAndView } from 'fastify-interceptors'
import type { Locale } from '../interceptors/locale'

const GREETINGS: Record<Locale, string> = { en: 'Hello', de: 'Hallo', fr: 'Bonjour' }

export async function pageRoutes (app: FastifyInstance): Promise<void> {
  app.get('/', async () => new ModelAndView('home'))
  app.get('/dashboard', async ({ locale }) => new ModelAndView('dashboard', { title: 'Dashboard', locale, greeting: GREETINGS[locale] }))
}
