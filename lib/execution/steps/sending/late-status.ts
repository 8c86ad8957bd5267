// A handler that forgot to return can call `reply.code(200)` after its own `reply.code(403).send()`, while an async
// hook still holds that reply. This keeps such a status from reaching the client.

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
    // A `resolveException` has then chosen the status, even if it did so on `reply.raw`.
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
  // An async handler that has just returned is noticed one microtask later. If that is the case, a hook has set this
  // status, and it is applied after all.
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

/** Whether the new status is safe if the sender is unknown: it must not turn a refusal into a success. */
function keepsRefusal ({ answer, reply, timeLimits }: Exchange, status: number): boolean {
  // After a time limit, an unknown sender is usually the handler. It can also be an error handler in a driver's
  // callback, so an error status may still replace a success.
  if (timeLimits?.error !== undefined) return reply.statusCode < 400 && status >= 400
  const isErrorYetToGetStatus =
    answer.held?.payload.isFailure === true || answer.stage === Stage.Erring || answer.isAsking
  return isErrorYetToGetStatus ? status >= 400 : rankOf(status) >= rankOf(reply.statusCode)
}

/** Returns the status that the caller of `reply.send` has just tried to set, even if `mayChange` refused it. */
export function consumeIntendedStatus ({ status, reply }: Exchange): number {
  const denied = status?.denied
  if (status !== undefined) status.denied = undefined
  return denied ?? reply.raw.statusCode
}

/** Ends the error path's async context once the handler can no longer send. */
export function endErrorPathIfDue ({ sender, answer, work, timeLimits }: Exchange): void {
  if (!sender.hasErrorPath) return
  const isHandlerDone = timeLimits?.error === undefined ? !work.isHandlerRunning : answer.isSettled && !work.maySend
  if (isHandlerDone) sender.endErrorPath()
}
