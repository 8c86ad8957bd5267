import type { FastifyReply, FastifyRequest } from 'fastify'
import { stateOf } from 'fastify-interceptors'
import { localeChange } from 'fastify-interceptors/stock'

export const GREETINGS = { en: 'Hello', de: 'Hallo', fr: 'Bonjour' }

/** Handlers read its choice with `stateOf(locale, request).locale`. */
export const locale = localeChange({ locales: ['en', 'de', 'fr'], parameter: 'lang', cookie: 'lang' })

export async function nameChosenLanguage (request: FastifyRequest, reply: FastifyReply): Promise<void> {
  reply.header('content-language', stateOf(locale, request).locale)
}

/** The pages are in English whatever the locale. Only the dashboard's greeting is translated, and its markup says so. */
export async function namePageLanguage (_request: FastifyRequest, reply: FastifyReply): Promise<void> {
  if (String(reply.getHeader('content-type')).startsWith('text/html')) reply.header('content-language', 'en')
}
