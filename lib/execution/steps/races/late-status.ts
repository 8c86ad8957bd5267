// Keeps a handler that runs on after its request has a reply from changing that reply's status.

import type { Exchange } from '../../exchange'
import { Stage } from '../../state/stage'
import { Sender } from '../../state/sender'
import { WatchedStatus } from '../../reply/watched-status'

/** Does nothing for the usual reply, which is written at once or whose handler has ended. */
export function guardStatus (exchange: Exchange): void {
  const { work, answer, reply } = exchange
  if (work.isHandlerRunning && !answer.isUnanswered && !reply.raw.headersSent) watchStatus(exchange)
}

export function watchStatus (exchange: Exchange): void {
  exchange.status ??= new WatchedStatus(exchange.reply.raw, status => {
    const isAllowed = mayChange(exchange, status)
    // A `resolveException` has then chosen the status, also if it did so on `reply.raw`.
    if (isAllowed && exchange.answer.held?.payload.isFailure === true) {
      exchange.untapped.internals.setHasStatus(exchange.reply, true)
    }
    return isAllowed
  })
}

function mayChange (exchange: Exchange, status: number): boolean {
  const { answer, work } = exchange
  const watched = exchange.status as WatchedStatus
  watched.denied = undefined
  if (!work.isHandlerRunning || answer.isUnanswered || answer.stage === Stage.Bypassed) return true
  const sender = exchange.sender.current
  if (sender === Sender.Handler) return answer.isAsking
  if (sender !== Sender.Unknown || keepsRefusal(exchange, status)) return true

  watched.denied = status
  // One microtask shows a handler that had ended before this change, and not yet one that ends after it.
  queueMicrotask(() => {
    if (watched.denied === status && !work.isHandlerRunning) watched.value = status
    watched.denied = undefined
  })
  return false
}

/** A success is below a redirect, and that below an error. */
export function rankOf (status: number): number {
  return status >= 400 ? 2 : status >= 300 ? 1 : 0
}

/** For a change that may be the handler's or a hook's. */
function keepsRefusal ({ answer, reply, timeLimits }: Exchange, status: number): boolean {
  // After a time limit, hooks and callbacks are known by their async context. An error handler may still call from a
  // driver's.
  if (timeLimits?.error !== undefined) return reply.statusCode < 400 && status >= 400
  const isErrorYetToGetStatus =
    answer.held?.payload.isFailure === true || answer.stage === Stage.Erring || answer.isAsking
  return isErrorYetToGetStatus ? status >= 400 : rankOf(status) >= rankOf(reply.statusCode)
}

/** The status that the caller of `reply.send` means its reply to have. */
export function takeMeantStatus ({ status, reply }: Exchange): number {
  const denied = status?.denied
  if (status !== undefined) status.denied = undefined
  return denied ?? reply.raw.statusCode
}

/** The error path is marked for as long as the handler could be mistaken for it. */
export function endErrorPathIfDue ({ sender, answer, work, timeLimits }: Exchange): void {
  if (!sender.hasErrorPath) return
  const isHandlerDone = timeLimits?.error === undefined ? !work.isHandlerRunning : answer.isSettled && !work.maySend
  if (isHandlerDone) sender.endErrorPath()
}
