// The request's `AbortSignal`.

import type { FastifyReply } from 'fastify'
import { Aborted } from '../../errors'
import { isObject } from '../../values'
import { Connection } from './connection'

export function isHandlerTimeout (error: unknown): boolean {
  return isObject(error) && error.code === 'FST_ERR_HANDLER_TIMEOUT'
}

/**
 * Why a request's work should stop, if it should. The `AbortSignal` and its listeners are made only when someone asks.
 */
export class Signal {
  readonly #reply: FastifyReply
  #controller: AbortController | undefined = undefined
  #reason: unknown = undefined
  #aborted: Error | undefined = undefined

  constructor (reply: FastifyReply) {
    this.#reply = reply
  }

  /** The one error by which the signal, `next()` and `afterCompletion` report that the client left. */
  get aborted (): Error {
    return (this.#aborted ??= new Aborted())
  }

  /** The first reason stands. */
  fire (reason: unknown): void {
    this.#reason ??= reason
    this.#controller?.abort(this.#reason)
  }

  /** Whether an error is the reason for which this has fired, wraps it, or is a library's word for an abort. */
  hasCaused (error: unknown): boolean {
    if (this.#reason === undefined) return false
    // Causes may form a circle.
    for (let depth = 0, each = error; depth < 5 && isObject(each); depth++, each = each.cause) {
      const isAbort = each.name === 'AbortError' || each.name === 'CanceledError'
      if (each === this.#reason || isAbort || isHandlerTimeout(each)) return true
    }
    return false
  }

  get abortSignal (): AbortSignal {
    if (this.#controller === undefined) {
      this.#controller = new AbortController()
      if (this.#reason === undefined) this.#watch()
      else this.#controller.abort(this.#reason)
    }
    return this.#controller.signal
  }

  /** Needs no exchange, as the request may have no interceptor. */
  #watch (): void {
    const reply = this.#reply
    const { request } = reply
    if (request.routeOptions.handlerTimeout) {
      // Fastify's signal also aborts on a healthy request, so only its reason counts.
      const { signal } = request
      const onAbort = (): void => { if (isHandlerTimeout(signal.reason)) this.fire(signal.reason) }
      if (signal.aborted) onAbort()
      else signal.addEventListener('abort', onAbort)
    }
    // The socket of a response that has ended may have closed since, which is no abort.
    if (reply.raw.writableEnded) return
    const connection = new Connection(request.raw, reply.raw)
    connection.watch(() => {
      if (connection.isOpen && connection.wasCutShort(reply.sent)) this.fire(connection.serverError ?? this.aborted)
      connection.finish()
    })
  }
}
