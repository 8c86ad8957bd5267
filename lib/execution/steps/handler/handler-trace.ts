// Keeps Fastify's tracing channel true while an error is held.

import { tracingChannel } from 'node:diagnostics_channel'
import { Trait } from '../../../registry/entry'
import { isAsyncFunction } from '../../../values'
import type { Exchange } from '../../exchange'
import { handlerTraceOf } from '../../reply/internals'
import { setStatus } from '../../reply/watched-status'

const { start, end, asyncStart, asyncEnd, error: errors } = tracingChannel<unknown, object>('fastify.request.handler')

/**
 * Fastify tells its tracing channel that a request goes on after its handler if it has called an async error handler by
 * then. For a held error it has not, so this says so in its place.
 */
export function extendHandlerTrace (exchange: Exchange): void {
  const { request, reply, untapped } = exchange
  const trace = start.hasSubscribers || end.hasSubscribers ? handlerTraceOf(reply) : undefined
  if (trace === undefined || trace.async || !isAsyncFunction(untapped.internals.contextOf(request).errorHandler.func)) {
    return
  }
  const endTrace = (): void => { publishAsyncEnd(trace) }
  trace.async = true
  exchange.endHandlerTrace = endTrace
}

/** An async error handler was called after all, so Fastify ends the trace. */
export function leaveTraceToFastify (exchange: Exchange): void {
  exchange.endHandlerTrace = undefined
}

/**
 * An `around` may answer the handler's error with another attempt, and a subscriber such as Sentry takes only a
 * request's first error. So the plugin publishes a rejection in Fastify's place, once the way back has ended. Says
 * whether it will. A sync throw is left to Fastify, as its `error` has to come before the trace's `end`.
 */
export function putOffErrorTrace (exchange: Exchange, error: unknown): boolean {
  const { reply, ending } = exchange
  const trace =
    errors.hasSubscribers && exchange.chain.has(Trait.Around) && exchange.isOpen ? handlerTraceOf(reply) : undefined
  if (trace === undefined) return false
  const publish = (answer: unknown): void => {
    trace.error = answer ?? ending.failure
    if (answer !== undefined) setErrorStatus(exchange, answer)
    if (trace.error !== undefined) errors.publish(trace)
    // A first attempt that threw at once has ended the trace, or left its end to `extendHandlerTrace`.
    if (trace.async && exchange.endHandlerTrace === undefined) publishAsyncEnd(trace)
  }
  trace.error = error
  exchange.publishErrorTrace ??= publish
  return true
}

/** `answer` is the error that Fastify is about to get, if it gets one. */
export function publishErrorTrace (exchange: Exchange, answer: unknown): void {
  const publish = exchange.publishErrorTrace
  exchange.publishErrorTrace = undefined
  publish?.(answer)
}

/** As Fastify does before it publishes an error, so that subscribers can tell a 404 from a 500. */
function setErrorStatus ({ reply, untapped: { internals } }: Exchange, error: unknown): void {
  if (internals.hasStatus(reply) && reply.statusCode !== 200) return
  const { statusCode, status } = Object(error) as Record<string, number | undefined>
  setStatus(reply.raw, [statusCode, status].find(each => each !== undefined && each >= 400 && each < 600) ?? 500)
  internals.setHasStatus(reply, true)
}

function publishAsyncEnd (trace: object): void {
  asyncStart.publish(trace)
  asyncEnd.publish(trace)
}
