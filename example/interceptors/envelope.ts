import { defineInterceptor } from 'fastify-interceptors'

/** Wraps JSON results as `{ data, meta }`. Streams, text and bytes go out as they are. */
export const envelope = defineInterceptor({
  name: 'envelope',
  postHandle (request, reply, _context, payload) {
    return reply.statusCode < 400 && isJson(payload) ? { data: payload, meta: { requestId: request.id } } : undefined
  }
})

function isJson (payload: unknown): boolean {
  if (typeof payload !== 'object') return false
  return payload === null || Array.isArray(payload) || Object.getPrototypeOf(payload) === Object.prototype
}
