import { defineInterceptor } from 'fastify-interceptors'

/** One line for every request, also for those whose client left, which `onResponse` never sees. */
export const accessLog = defineInterceptor({
  name: 'accessLog',
  hook: 'onRequest',
  afterCompletion ({ log, method, url }, reply, { outcome }, error) {
    const status = reply.raw.headersSent ? reply.statusCode : undefined
    log.info({ method, url, status, outcome, err: outcome === 'failed' ? error : undefined }, 'request ended')
  }
})
