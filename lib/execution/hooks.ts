import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { RouteFacts, RouteInfo, RouteTable } from '../matching/route-table'
import { type Entry, Place } from '../registry/entry'
import { Exchange } from './exchange'
import type { Handler } from './handler'
import type { Pending } from './pending'
import { tapReplies } from './reply-tap'
import type { RouteContext } from './reply/internals'
import type { Done } from './reply/outbox'
import type { Untapped } from './reply/untapped'
import { exchangeOf, kExchange, routedOf, type Slots } from './slots'
import { traceChain } from './trace'

export interface Runtime {
  readonly routes: RouteTable
  readonly pending: Pending
}

/**
 * Turns Fastify's hooks into an exchange's events. Where the plugin is registered in nested scopes, a route may have
 * them twice; the second call finds nothing to do.
 */
export function addHooks (fastify: FastifyInstance, { routes, pending }: Runtime): void {
  const untappedOf = tapReplies(fastify, (reply, untapped) => open(reply, untapped, UNROUTED, []))

  function open (reply: FastifyReply, untapped: Untapped, route: RouteFacts, chain: readonly Entry[]): Exchange {
    return ((reply.request as Slots)[kExchange] = new Exchange(reply, untapped, route, chain, pending))
  }

  function chooseChain (request: FastifyRequest, reply: FastifyReply): Exchange | null {
    const untapped = untappedOf(reply)
    const { method, url } = routedOf(request)
    const context = untapped.internals.contextOf(request)
    const info = routes.lookUp(context, method) ?? learn(context, method, request)
    const chain = url === request.raw.url ? info.plan.chainFor(url) : info.plan.chainForChanged(url, String(request.raw.url))
    traceChain(request, chain)
    return chain.length === 0 ? ((request as Slots)[kExchange] = null) : open(reply, untapped, info, chain)
  }

  /** `onRoute` misses not-found handlers and the routes declared before the plugin loaded, so a route is equipped at its first request. */
  function learn (context: RouteContext, method: string, request: FastifyRequest): RouteInfo {
    watchHandler(context)
    const info = routes.learn(context, method, request)
    const hooks = context.preValidation as Array<{ name: string }> | null
    if (info.plan.hasPlace(Place.PreValidation) && hooks?.some(({ name }) => name.endsWith(interceptorsPreValidation.name)) !== true) {
      context.preValidation = [interceptorsPreValidation, ...hooks ?? []]
    }
    return info
  }

  fastify.addHook('onRequest', (request, reply, done) => {
    const exchange = exchangeOf(request) === undefined ? chooseChain(request, reply) : null
    if (exchange?.chain.waitsAt(Place.OnRequest) === true) exchange.enter(Place.OnRequest, done as Done)
    else done()
  })
  fastify.addHook('preHandler', (request, reply, done) => {
    let exchange = exchangeOf(request)
    // `reply.callNotFound()` brings a request here with another handler, and perhaps past the `onRequest` hook.
    if (exchange === undefined) exchange = chooseChain(request, reply)
    if (exchange === null) return done()
    if (request.is404) watchHandler(untappedOf(reply).internals.contextOf(request))
    exchange.enter(Place.PreHandler, done as Done)
  })
  fastify.addHook('onSend', (request, _reply, payload, done) => {
    const exchange = exchangeOf(request)
    if (exchange) exchange.onSend(payload, done)
    else done()
  })
  fastify.addHook('onResponse', (request, _reply, done) => {
    exchangeOf(request)?.onResponse()
    done()
  })
  // A fallback: `afterCompletion` is owed the error of a serializer, a payload hook or a stream, which only this hook is shown.
  fastify.addHook('onError', (request, _reply, error, done) => {
    exchangeOf(request)?.onError(error)
    done()
  })
}

const UNROUTED: RouteFacts = { route: undefined, completionTimeout: 0, handlerTimeout: 0 }

/** Added only where an interceptor asks for this place. */
export function interceptorsPreValidation (request: FastifyRequest, _reply: FastifyReply, done: (error?: Error) => void): void {
  const exchange = exchangeOf(request)
  if (exchange) exchange.enter(Place.PreValidation, done as Done)
  else done()
}

const watched = new WeakSet<Handler>()

/** Fastify reports nothing of a handler's start and end, once its client has left or it was hijacked or timed out. */
function watchHandler (context: RouteContext): void {
  const handler = context.handler
  if (watched.has(handler)) return
  const watcher: Handler = (request, reply) => {
    const exchange = exchangeOf(request)
    return exchange ? exchange.callHandler(handler) : handler(request, reply)
  }
  // `routeOptions.handler` keeps its name, its length and its properties.
  Object.setPrototypeOf(Object.defineProperties(watcher, Object.getOwnPropertyDescriptors(handler)), Object.getPrototypeOf(handler) as object)
  watched.add(context.handler = watcher)
}
