// Keeps Fastify's tracing channel true while an error is held.

import { tracingChannel } from 'node:diagnostics_channel'
import { isAsyncFunction } from '../../values'
import type { Exchange } from '../exchange'
import { handlerTraceOf } from '../reply/internals'

const { start, end, asyncStart, asyncEnd } = tracingChannel<unknown, object>('fastify.request.handler')

/**
 * Fastify tells its tracing channel that a request goes on after its handler if it has called an async error handler by then.
 * For a held error it has not, so this says so in its place.
 */
export function extendHandlerTrace (exchange: Exchange): void {
  const { request, reply, untapped } = exchange
  const trace = start.hasSubscribers || end.hasSubscribers ? handlerTraceOf(reply) : undefined
  if (trace === undefined || trace.async || !isAsyncFunction(untapped.internals.contextOf(request).errorHandler.func)) return
  const endTrace = (): void => {
    asyncStart.publish(trace)
    asyncEnd.publish(trace)
  }
  trace.async = true
  exchange.endHandlerTrace = endTrace
}

/** An async error handler was called after all, so Fastify ends the trace. */
export function leaveTraceToFastify (exchange: Exchange): void {
  exchange.endHandlerTrace = undefined
}
