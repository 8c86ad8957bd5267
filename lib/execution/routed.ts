import type { FastifyRequest } from 'fastify'
import type { Exchange } from './exchange'

/** Registered, so that `stateOf` from a second copy of the package finds it. */
export const kExchange = Symbol.for('fastify-interceptors.exchange')
const kRouted = Symbol('fastify-interceptors.routed')

/** What the router was given, whatever a hook has made of it since. */
interface Routed {
  readonly method: string
  readonly url: string
}

/** What the plugin keeps on a request. */
export interface Slots {
  /** `null` where the chain is empty; `undefined` until it is chosen. */
  [kExchange]?: Exchange | null
  [kRouted]?: Routed
}

/** The first call for a request notes it. */
export function routedOf (request: FastifyRequest): Routed {
  return ((request as Slots)[kRouted] ??= { method: request.raw.method as string, url: request.raw.url as string })
}

export function exchangeOf (request: FastifyRequest): Exchange | null | undefined {
  return (request as Slots)[kExchange]
}
