// Ends a request for which no reply will come: a hijack, a response that is written by hand, or a
// request that Fastify drops.

import type { Exchange } from '../../exchange'
import { Stage } from '../../state/stage'
import { isBodyLost } from '../../state/connection'
import { startConcurrentHandling } from './final-callbacks'

export function noticeDeadEnd (exchange: Exchange): void {
  const { work, connection, answer } = exchange
  if (work.isInnerRunning) return
  if (answer.stage !== Stage.Open) {
    if (connection.isLost && isReplyAbandoned(exchange)) answer.bypass()
  } else if (connection.isEnded || isWrittenByHand(exchange)) {
    bypass(exchange, connection.isOpen && !connection.isEnded)
  } else if (connection.isLost && (isDroppedByFastify(exchange) || connection.serverError !== undefined)) {
    bypass(exchange, false)
  }
}

function isWrittenByHand ({ reply, work, chain }: Exchange): boolean {
  return reply.raw.headersSent && (work.hasHandlerStarted || chain.isStopped)
}

/** For a client that has left: Fastify sends no empty result, and waits for ever for a body that was cut off. */
function isDroppedByFastify ({ work, chain, request }: Exchange): boolean {
  return work.hasHandlerStarted ? !work.maySend : chain.isBetweenHooks && isBodyLost(request)
}

/** An error handler has sent nothing to a client that left, or a payload hook has destroyed the response. */
function isReplyAbandoned ({ answer: { stage }, connection }: Exchange): boolean {
  const isInHooks = stage === Stage.Sending || stage === Stage.Erring
  return stage === Stage.Owed || (isInHooks && connection.wasClosedByServer)
}

export function bypass (exchange: Exchange, responseGoesOn: boolean): void {
  const { chain } = exchange
  exchange.answer.bypass()
  exchange.work.stopExpectingSend()
  chain.stop()
  if (responseGoesOn && chain.isThrough) startConcurrentHandling(exchange)
}
