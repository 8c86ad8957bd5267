// Takes a request over from one of Fastify's hooks, and gives it back.

import type { Place } from '../../../registry/entry'
import type { Done, Exchange } from '../../exchange'
import { Stage } from '../../state/stage'
import { keepInside } from '../async-context'
import { watchResponse } from '../end/response-end'

/**
 * Returns whether this hook has interceptors to enter. If it has none, `done` is called here,
 * unless the request was stopped.
 */
export function beginPlace (exchange: Exchange, place: Place, done: Done): boolean {
  if (!mayGoOn(exchange)) {
    if (isDiverted(exchange)) done()
    return false
  }
  if (!exchange.chain.waitsAt(place)) {
    done()
    return false
  }

  const isFirst = exchange.routeContext === undefined
  exchange.routeContext = exchange.untapped.internals.contextOf(exchange.request)
  exchange.place = place
  exchange.done = done
  if (isFirst && exchange.pending !== undefined) {
    exchange.pending.add(exchange)
    if (!exchange.connection.canBeWatchedLater) watchResponse(exchange)
  }
  return true
}

/**
 * Fastify can reach the next hook or the handler of a request that was stopped: if a hook calls `done` twice, or if the
 * reply is still in an async hook or error handler.
 */
export function mayGoOn ({ chain, answer }: Exchange): boolean {
  return chain.isBetweenHooks && answer.isUnanswered
}

/** Whether Fastify is on its way to the not-found handler, and that handler's answer is wanted. */
export function isDiverted (exchange: Exchange): boolean {
  const { answer, chain } = exchange
  const isWanted =
    answer.held?.expectsSend ?? (answer.stage === Stage.Asking || (!chain.isBetweenHooks && answer.isUnanswered))
  return isWanted && !exchange.isOnRoute && exchange.request.is404
}

export function backToFastify (exchange: Exchange): void {
  const { done } = exchange
  exchange.chain.leaveHook()
  keepInside(exchange)
  try {
    done()
  } catch (error) {
    // It would otherwise be lost in a callback's promise.
    done(error)
  }
  if (!exchange.connection.isOpen) exchange.advance()
}
