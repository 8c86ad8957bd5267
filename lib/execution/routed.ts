// What the plugin keeps on a request: the URL that the router saw, the exchange and the signal.

import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Exchange } from './exchange'
import { Signal } from './state/signal'

/** Registered, so that `stateOf` and `signalOf` from a second copy of the package find it. */
const kRouted = Symbol.for('fastify-interceptors.routed')

/** All that the plugin keeps on a request. */
export interface Routed {
  /** What the router was given, whatever a hook has made of it since. */
  readonly method: string
  readonly url: string
  readonly reply: FastifyReply
  /** `undefined` until the chain is chosen, and `null` where it is empty. */
  exchange: Exchange | null | undefined
  signal: Signal | undefined
}

interface Carrier { [kRouted]?: Routed }

/** The first call for a request notes its method and URL. */
export function routedOf (reply: FastifyReply): Routed {
  const { request } = reply
  return ((request as Carrier)[kRouted] ??= {
    method: request.raw.method as string,
    url: request.raw.url as string,
    reply,
    exchange: undefined,
    signal: undefined
  })
}

/** `undefined` for a request that the plugin has not seen. */
export function findRouted (request: FastifyRequest): Routed | undefined {
  return (request as Carrier)[kRouted]
}

export function exchangeOf (request: FastifyRequest): Exchange | null | undefined {
  return (request as Carrier)[kRouted]?.exchange
}

export function signalFor (reply: FastifyReply): Signal {
  return (routedOf(reply).signal ??= new Signal(reply))
}
