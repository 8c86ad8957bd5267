import { observer } from 'fastify-interceptors'

const LOCALES = ['en', 'de', 'fr'] as const
export type Locale = typeof LOCALES[number]

declare module 'fastify' {
  interface FastifyRequest {
    locale: Locale
  }
}

/** Sets `request.locale` from `?lang=`, which a cookie then remembers, or else from Accept-Language. */
export const locale = observer({
  name: 'locale',
  preHandle (request, reply) {
    const chosen = supported((request.query as { lang?: unknown }).lang)
    if (chosen !== undefined) reply.setCookie('lang', chosen, { path: '/', httpOnly: true, sameSite: 'lax' })
    request.locale = chosen ?? supported(request.cookies.lang) ?? preferred(request.headers['accept-language']) ?? 'en'
    reply.header('content-language', request.locale).header('vary', 'accept-language, cookie')
  }
})

function supported (tag: unknown): Locale | undefined {
  return LOCALES.find(each => each === tag)
}

function preferred (header = ''): Locale | undefined {
  return header.toLowerCase().split(',')
    .map(range => ({ locale: supported(/[a-z]+/.exec(range)?.[0]), weight: Number(/;\s*q=([\d.]+)/.exec(range)?.[1] ?? 1) }))
    .filter(({ locale, weight }) => locale !== undefined && weight > 0)
    .sort((a, b) => b.weight - a.weight)[0]?.locale
}
