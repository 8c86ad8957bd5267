import { defineInterceptor, type Interceptor } from 'fastify-interceptors'

/** Sets `Cache-Control` on the handlers' replies. Register one for each group of paths. */
export function cacheControl (value: string): Interceptor {
  return defineInterceptor({
    name: `cache ${value}`,
    methods: 'GET',
    postHandle (_request, reply) {
      if (reply.statusCode < 400) reply.header('cache-control', value)
    }
  })
}
