// Resumes whoever waits on `reply`. Fastify's own `reply.then` would miss the end of a response whose client left while
// it was held.

import { AroundState } from '../../chain/around'
import type { Exchange } from '../../exchange'
import { Sender } from '../../state/sender'
import { watchResponse } from '../end/response-end'

/** Otherwise Fastify's own `reply.then` will do. */
export function needsToSeeWaiters ({ pending, answer, status }: Exchange): boolean {
  return pending !== undefined || answer.isKept || status !== undefined
}

export function awaitResponse (exchange: Exchange, waiter: (error: Error | undefined) => void): void {
  const { work } = exchange
  exchange.waiters ??= []
  exchange.waiters.push(waiter)
  // An error handler that waits on `reply` says nothing of the handler that it has overtaken.
  const isErrorPath = exchange.sender.current === Sender.ErrorPath
  if (isErrorPath || !work.isInnerRunning) exchange.answer.endAsking()
  if (!isErrorPath) work.waitOnReply(true)
  if (exchange.routeContext === undefined || exchange.pending === undefined) watchResponse(exchange)
  exchange.advance()
}

export function wakeIfDue (exchange: Exchange): void {
  if (exchange.waiters !== undefined && !exchange.connection.isOpen && wouldFastifyWake(exchange)) wake(exchange)
}

/** As in Fastify, nobody goes on after a response that was cut short, unless a callback may be among them. */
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
