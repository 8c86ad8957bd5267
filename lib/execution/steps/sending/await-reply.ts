// Resumes whoever waits on `reply`. Fastify's own `reply.then` would miss the end of a response whose
// client left while it was held.

import { AroundState } from '../../chain/around'
import type { Exchange } from '../../exchange'
import { Sender } from '../../state/sender'
import { watchResponse } from '../end/response-end'

/** Whether the plugin has to follow `await reply` itself. If not, Fastify's own `reply.then` is enough. */
export function needsToSeeWaiters ({ pending, answer, status }: Exchange): boolean {
  return pending !== undefined || answer.isKept || status !== undefined
}

export function awaitResponse (exchange: Exchange, waiter: (error: Error | undefined) => void): void {
  const { work } = exchange
  exchange.waiters ??= []
  exchange.waiters.push(waiter)
  // An error handler may do `return reply.send()` while the handler is still running. That does not mean
  // that the handler is waiting.
  const isErrorPath = exchange.sender.current === Sender.ErrorPath
  if (isErrorPath || !work.isInnerRunning) exchange.answer.endAsking()
  if (!isErrorPath) work.waitOnReply(true)
  if (exchange.routeContext === undefined || exchange.pending === undefined) watchResponse(exchange)
  exchange.advance()
}

export function wakeIfDue (exchange: Exchange): void {
  if (exchange.waiters !== undefined && !exchange.connection.isOpen && wouldFastifyWake(exchange)) wake(exchange)
}

/**
 * In Fastify, `await reply` never resolves if the client has left. The same holds here, unless an interceptor's
 * callback may be the one that waits.
 */
function wouldFastifyWake ({ answer, work, chain, connection, reply, untapped }: Exchange): boolean {
  const mayBeCallback =
    answer.held === undefined && (work.hasCallbacks || chain.innermostAround?.around?.state === AroundState.Leaving)
  return mayBeCallback || connection.serverError !== undefined || untapped.isSent.call(reply)
}

export function wake (exchange: Exchange): void {
  const waiters = exchange.waiters as NonNullable<Exchange['waiters']>
  exchange.waiters = undefined
  exchange.work.waitOnReply(false)
  for (const waiter of waiters) waiter(exchange.connection.serverError)
}
