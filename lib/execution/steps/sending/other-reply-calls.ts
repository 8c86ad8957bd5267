// What `reply.sent`, `reply.callNotFound()`, `reply.hijack()` and `await reply` do. That
// depends on who is calling them.

import type { Exchange } from '../../exchange'
import { Action } from './second-reply-rules'
import { Stage } from '../../state/stage'
import { Sender } from '../../state/sender'
import { bypass } from '../end/dead-end'
import { beginSendersRun, decide } from './second-reply'

/** Whether the code that is running may be an async callback that has the held reply. */
function mayBeAsyncCallback ({ answer: { held }, sender, work }: Exchange): boolean {
  return held !== undefined && sender.is(Sender.Unknown) && (work.hasCallbacks || held.isWithAround)
}

function isCallback (exchange: Exchange): boolean {
  return exchange.sender.is(Sender.Callback) || (mayBeAsyncCallback(exchange) && !exchange.work.isInnerRunning)
}

/**
 * Whether `reply.sent` is true although Fastify has no reply yet. That keeps Fastify from running more hooks, and its
 * `handlerTimeout` from firing.
 */
export function readsAsSent ({ answer, sender, timeLimits }: Exchange): boolean {
  // A callback that has promised a reply of its own needs Fastify to run hooks and a handler for it.
  if (answer.isKept) return answer.held?.expectsSend !== true
  return timeLimits?.areLifted === true && answer.isGoingOut && sender.is(Sender.Unknown)
}

/** `reply.callNotFound()` is a way to send, and is decided like one. */
export function callNotFound (exchange: Exchange): void {
  const { answer, chain, reply, sender, untapped } = exchange
  const { held } = answer
  if (held !== undefined) {
    if (isCallback(exchange)) held.expectSend()
    if (!held.expectsSend) return
  } else if (!answer.isUnanswered) {
    if (decide(exchange, sender.identify(), false, 404) === Action.Drop) return
    answer.ask()
    // The request has not reached all its guards yet. They must still run before the not-found handler.
    if (chain.isBetweenHooks && !chain.isThrough) answer.reopen()
  }
  untapped.methods.callNotFound.call(reply)
  if (held === undefined && sender.is(Sender.Unknown)) beginSendersRun(exchange)
}

/**
 * After `reply.send()`, a handler's `reply.hijack()` comes too late, as in plain Fastify. Only an interceptor's
 * callback can hijack a held reply.
 */
export function hijack (exchange: Exchange): void {
  const { answer, reply, untapped } = exchange
  if (answer.isKept && (answer.held?.isWithAround !== false || !isCallback(exchange))) return
  untapped.methods.hijack.call(reply)
  if (!answer.isSettled) bypass(exchange, answer.stage === Stage.Open)
  exchange.advance()
}

/**
 * An async `postHandle` that does `return reply.send(x)` would wait for the response, which waits for that callback.
 * Returns whether the caller may be such a callback, so that `await reply` must resolve at once.
 */
export function mustNotWait (exchange: Exchange): boolean {
  const { chain, sender, cleanup } = exchange
  const isObserver = chain.isEntering && chain.latest?.entry.observes === true
  return isObserver || cleanup !== undefined || sender.is(Sender.Callback) || mayBeAsyncCallback(exchange)
}
