import type { RouteHandlerMethod } from 'fastify'
import { advance, listenToHandler } from './advance'
import { exchangeOf, Handler, Phase } from './exchange'

/** `bind` keeps a function's prototype, so the mark is still there on `routeOptions.handler`. */
const WATCHED = Object.create(Function.prototype) as object

export function isWatched (handler: unknown): boolean {
  return Object.prototype.isPrototypeOf.call(WATCHED, handler as object)
}

/**
 * Wraps a handler to see its start and its end, which Fastify does not report once the client has left
 * or the reply was hijacked or timed out. Other plugins may call the result with arguments of their own.
 */
export function watchHandler (handler: RouteHandlerMethod): RouteHandlerMethod {
  const watched: RouteHandlerMethod = function (...args) {
    const exchange = exchangeOf(args[0])
    if (exchange === undefined || exchange === null) return handler.apply(this, args)
    // Something has answered, behind an async hook that keeps `reply.sent` false.
    if (exchange.phase !== Phase.Handling && !exchange.hijacked) return undefined

    exchange.watched = true
    exchange.handler = Handler.Running
    let result: unknown
    try {
      return (result = handler.apply(this, args))
    } finally {
      if (result instanceof Promise) {
        exchange.handlerPromise = result
        // After Fastify has begun to listen, so that its reply comes first.
        if (exchange.over || exchange.hijacked) queueMicrotask(() => { listenToHandler(exchange) })
      } else if (exchange.hijacked) {
        exchange.handler = Handler.Ended
        // After Fastify has reported an error that the handler threw.
        process.nextTick(advance, exchange)
      }
    }
  }
  Object.defineProperty(watched, 'name', { value: handler.name })
  return Object.setPrototypeOf(watched, WATCHED) as RouteHandlerMethod
}
