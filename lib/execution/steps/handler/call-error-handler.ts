// Follows Fastify's error path: notes the error, calls an error handler, and notes whether that has answered.

import { isAsyncFunction, isThenable } from '../../../values'
import { promiseOf } from '../../chain/wait'
import type { Exchange } from '../../exchange'
import type { ErrorFunction } from '../../reply/internals'
import { Sender } from '../../state/sender'
import { Stage } from '../../state/stage'
import { leaveTraceToFastify } from './handler-trace'
import { type Listener, passResult } from './pass-result'

/** Serializers, payload hooks and streams fail without passing `send`. */
export function noteError ({ answer, ending, sender }: Exchange, error: unknown): void {
  if (answer.stage === Stage.Erring || answer.stage === Stage.Bypassed) return
  ending.fail(error)
  answer.err()
  sender.noteError()
}

/**
 * Fastify's default error handler answers 500 unless a status was set. So mark the refusal's status as set, but only
 * after the app's error handlers, which may still redirect.
 */
export function keepRefusalStatus ({ ending, reply, untapped }: Exchange, error: unknown): void {
  if (error === ending.refusal && reply.statusCode >= 400) untapped.internals.setHasStatus(reply, true)
}

export function callErrorHandler (exchange: Exchange, errorHandler: ErrorFunction, error: unknown): unknown {
  const { request, reply, work, sender } = exchange
  // Only the first error passes the `onError` hooks.
  noteError(exchange, error)
  const run = (): unknown => runErrorHandler(exchange, () => errorHandler(error, request, reply))
  // The handler may have called `reply.send(error)` and still be running. Then only the async context tells its next
  // `send` from the error handler's.
  const result = work.isHandlerRunning && isAsyncFunction(errorHandler) ? sender.runErrorPath(run) : run()
  if (isThenable(result)) leaveTraceToFastify(exchange)
  return result
}

/**
 * For an error handler, and for the not-found handler once Fastify has had a reply. What these
 * send is Fastify's own work.
 */
export function runErrorHandler (exchange: Exchange, errorHandler: () => unknown): unknown {
  const { reply, answer, ending, sender } = exchange
  const asking = answer.ask()
  const outerSender = sender.enter(Sender.Fastify)
  let result: unknown
  try {
    result = errorHandler()
    if (result !== undefined && !isThenable(result)) reply.send(result)
  } catch (error) {
    ending.fail(error)
    sender.leave(outerSender)
    throw error
  }
  const promise = promiseOf(result, reply)
  if (promise === undefined) answer.endAsking(asking)
  sender.leave(outerSender)
  exchange.advance()
  if (promise !== undefined) return followErrorHandler(exchange, promise, asking)
  return result === reply ? reply : undefined
}

function followErrorHandler (exchange: Exchange, promise: Promise<unknown>, asking: number): object {
  const { answer, ending, sender } = exchange
  const end = (listener: Listener, result: unknown): void => {
    sender.endErrorHandler(result !== undefined || answer.isAskedFor(asking))
    answer.endAsking(asking)
    passResult(exchange, listener, result)
  }
  return {
    then: (onValue: Listener, onError: Listener) => promise.then(value => { end(onValue, value) }, (error: unknown) => {
      ending.fail(error)
      end(onError, error)
    })
  }
}
