import type { FastifyRequest } from 'fastify'
import type { Exchange } from './exchange'

/** Registered, so that `stateOf` from a second copy of the package finds it. */
export const kExchange = Symbol.for('fastify-interceptors.exchange')
export const kRouted = Symbol('fastify-interceptors.routed')

/** What the router was given, whatever a hook has made of it since. */
export interface Routed {
  readonly method: string
  readonly url: string
}

/** What the plugin keeps on a request. */
export interface Slots {
  /** `null` where the chain is empty; `undefined` until it is chosen. */
  [kExchange]?: Exchange | null
  [kRouted]?: Routed
}

export function exchangeOf (request: FastifyRequest): Exchange | null | undefined {
  return (request as Slots)[kExchange]
}
