import type { FastifyRequest } from 'fastify'
import { InvalidArgument } from './errors'
import { findRouted, signalFor } from './execution/routed'
import { isObject, kindOf } from './values'

/**
 * The request's `AbortSignal`, for work that should stop when nobody will use its result. It fires when the client has
 * left, when a time limit has passed and when `completionTimeout` has given up, with that error as its reason.
 * @example app.get('/rates', async request => (await fetch(url, { signal: signalOf(request) })).json())
 */
export function signalOf (request: Pick<FastifyRequest, 'id' | 'method' | 'url'>): AbortSignal {
  const routed = isObject(request) ? findRouted(request as FastifyRequest) : undefined
  if (routed === undefined) {
    throw new InvalidArgument('signalOf', isObject(request) ? 'a request that the plugin has not seen' : kindOf(request),
      "Give Fastify's own request, from a route in a scope where the plugin is registered.")
  }
  return signalFor(routed.reply).abortSignal
}
