import { tracingChannel } from 'node:diagnostics_channel'
import type { FastifyReply } from 'fastify'
import { handlerTraceOf } from './reply/internals'

const { start, end, asyncStart, asyncEnd } = tracingChannel<unknown, object>('fastify.request.handler')

/**
 * Fastify tells its tracing channel that a request goes on after its handler if it has called an async error handler by then.
 * For a held error it has not, so this says so in its place. Gives the function that ends the trace if no error handler does.
 */
export function extendHandlerTrace (reply: FastifyReply): (() => void) | undefined {
  const trace = start.hasSubscribers || end.hasSubscribers ? handlerTraceOf(reply) : undefined
  if (trace === undefined || trace.async) return undefined
  trace.async = true
  return () => {
    asyncStart.publish(trace)
    asyncEnd.publish(trace)
  }
}
