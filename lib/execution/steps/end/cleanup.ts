// Runs the `afterCompletion`s once the response is over and nothing is running, and then lets go of the request.

import { Trait } from '../../../registry/entry'
import type { Exchange } from '../../exchange'
import { Stage } from '../../state/stage'
import { setStatus } from '../../reply/watched-status'
import { keepOutside } from '../async-context'
import { publishErrorTrace } from '../handler/handler-trace'
import { callOutward } from './final-callbacks'
import { endResponse, watchResponse } from './response-end'
import { wake } from '../sending/await-reply'

/** Whether the request is answered, and neither the inner part nor a callback is running. */
function isInnerDone ({ answer, work }: Exchange): boolean {
  return answer.stage !== Stage.Open && !answer.isKept && !work.isInnerRunning && !work.hasCallbacks
}

/**
 * Whether to settle the `next()`s that are still pending, as after a hijack. After a time limit, they do
 * not wait for the handler.
 */
export function mayLeaveArounds (exchange: Exchange): boolean {
  return isInnerDone(exchange) || exchange.timeLimits?.error !== undefined
}

export function cleanUpIfDue (exchange: Exchange): void {
  const { chain, answer, work } = exchange
  const isWorkDone = isInnerDone(exchange) && !work.owesSend
  if (!isWorkDone || exchange.isComplete || waitsForResponse(exchange)) return
  if (exchange.cleanup !== undefined) return finish(exchange)
  // Fastify may still be working on the reply, unless none can be written any more.
  if (!answer.isSettled && canBeWritten(exchange)) return
  // The handler does `await reply`, and the client has left. Resume the handler first, because it may have more to do
  // before its resources are released.
  if (work.isWaitingOnReply && chain.has(Trait.Completion) && !work.isGivenUp) return wake(exchange)
  cleanUp(exchange)
}

function waitsForResponse (exchange: Exchange): boolean {
  return exchange.connection.isOpen && !needsNoEnd(exchange)
}

function canBeWritten ({ connection, reply }: Exchange): boolean {
  return !connection.isEnded && !reply.raw.headersSent && connection.serverError === undefined
}

/** Whether the response has been handed to Node whole, and nothing waits for its end. */
function needsNoEnd ({ chain, reply, waiters, dropped }: Exchange): boolean {
  return !chain.has(Trait.Completion) && reply.raw.writableEnded && waiters === undefined && dropped.isEmpty
}

function cleanUp (exchange: Exchange): void {
  const { chain, ending, result, writtenStatus } = exchange
  // The handler may have called `reply.code()` after the response was written. `afterCompletion` sees the
  // status that the client got.
  if (writtenStatus !== undefined) setStatus(exchange.reply.raw, writtenStatus)
  const outcome = ending.outcome ?? (chain.isThrough ? 'completed' : 'stopped')
  const cleanup = (exchange.cleanup = {
    completion: { outcome, error: ending.outcome && ending.error, result },
    next: chain.entered
  })
  if (chain.has(Trait.Completion)) {
    (exchange.outside ?? keepOutside(exchange)).runInAsyncScope(callOutward, undefined, exchange, cleanup)
  }
  if (!exchange.work.hasCallbacks) finish(exchange)
}

function finish (exchange: Exchange): void {
  exchange.isComplete = true
  close(exchange)
  publishErrorTrace(exchange, undefined)
  exchange.endHandlerTrace?.()
  exchange.timeLimits?.stopTimer()
  exchange.pending?.remove(exchange)
}

function close ({ sender, answer, dropped }: Exchange): void {
  sender.endErrorPath()
  answer.dropUndecided()
  dropped.close()
}

/**
 * Ends a request whose interceptors have only `preHandle`. It listens for the end of the response only if there
 * is something to close then.
 */
export function endWithoutCleanup (exchange: Exchange): void {
  if (!exchange.connection.isOpen) return close(exchange)
  if (exchange.dropped.isEmpty && !exchange.sender.hasErrorPath) return
  if (exchange.reply.raw.writableEnded) endResponse(exchange, false)
  else watchResponse(exchange)
}
