// Settles the `next()` that an `around` waits for.

import { Trait } from '../../../registry/entry'
import { AroundState } from '../../chain/around'
import type { Link } from '../../chain/link'
import type { Exchange } from '../../exchange'
import type { HeldReply } from '../../state/held-reply'
import { Stage } from '../../state/stage'

/** Whether the way back has to leave this link's `around`. A time limit's error does not wait for the `around`s. */
export function isWaitingInAround ({ timeLimits }: Exchange, held: HeldReply, { around }: Link): boolean {
  return around?.state === AroundState.Inside && !held.payload.isBody && timeLimits?.error === undefined
}

export function leaveAround (exchange: Exchange, { around, context }: Link, error: unknown, result: unknown): void {
  context.outcome = exchange.outcomeSoFar
  context.result = result
  around?.leave(error)
}

/**
 * Settles the pending `next()`s of a request that has no way back, innermost first. Returns whether
 * all `around`s have ended.
 */
export function leaveArounds (exchange: Exchange): boolean {
  const { chain, ending } = exchange
  if (!chain.has(Trait.Around)) return true
  for (let link = chain.entered; link !== undefined; link = link.outer) {
    if (link.around?.state === AroundState.Inside) {
      leaveAround(
        exchange,
        link,
        exchange.timeLimits?.error ?? (isAbandoned(exchange) ? ending.error : ending.failure),
        exchange.result
      )
    }
    if (link.around?.isLeft === false) return false
  }
  return true
}

/** Whether no response has begun, and none will. */
function isAbandoned ({ work, answer, reply, connection }: Exchange): boolean {
  return (
    work.isGivenUp || (answer.stage === Stage.Bypassed && !reply.sent && !reply.raw.headersSent && !connection.isEnded)
  )
}
