// Warns where a route's response schema drops what a `postHandle` returned.

import type { FastifyReply } from 'fastify'
import { serializeAsFastify } from '../../serialize'
import { isObject } from '../../values'
import { payloadKindOf } from './payload'

/** By a route's config: the interceptors and statuses that were tried, or `null` once it has had its warning. */
const tried = new WeakMap<object, Set<string> | null>()

/**
 * Warns where a route's response schema drops all that a `postHandle` returned, or the member that holds
 * the `original` payload. Only the serializer can tell, whatever the schema's language, so it is called
 * once for each interceptor and status.
 */
export function checkAgainstSchema (
  reply: FastifyReply, payload: unknown, original: unknown, interceptor: string
): void {
  if (!isObject(payload) || Array.isArray(payload) || payloadKindOf(payload) !== 'value') return
  const { config, schema, method, url } = reply.request.routeOptions
  const cases = tried.get(config)
  const thisCase = `${reply.statusCode} ${interceptor}`
  if (schema?.response === undefined || cases === null || cases?.has(thisCase) === true) return

  let lost: string | undefined = 'all that'
  try {
    const keys = Object.keys(payload).filter(key => payload[key] !== undefined)
    if (keys.length === 0) return
    tried.set(config, (cases ?? new Set<string>()).add(thisCase))
    const kept = JSON.parse(serializeAsFastify(reply, payload)) as object
    const wrapper = keys.find(key => payload[key] === original && !(key in kept))
    if (keys.some(key => key in kept)) lost = wrapper && `the payload, which is the member "${wrapper}" of what`
  } catch {
    // Fastify's own attempt will fail the request, or the format is not JSON.
    return
  }
  if (lost === undefined) return
  tried.set(config, null)
  reply.log.warn(`The response schema of ${String(method)} ${String(url)} drops ${lost} postHandle of interceptor "${interceptor}" returned. ` +
    'Add its members to the schema, or wrap the body after the schema, in beforeSend, as the stock envelope() does.')
}
