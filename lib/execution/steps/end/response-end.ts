// Finds out that a response is over, whether it has finished or its connection has closed.

import type { Exchange } from '../../exchange'
import { Stage } from '../../state/stage'
import { signalFor } from '../../routed'

/**
 * The request is still running after its first turn of the event loop, so start to watch for the end of its response.
 */
export function onTurnOutlasted (exchange: Exchange): void {
  const { connection } = exchange
  if (!connection.isOpen) return exchange.pending?.setDeadline(exchange)
  if (!connection.canBeWatchedLater) return
  // The route may have no `onResponse` hook, or another plugin's may be holding up this plugin's.
  if (connection.isWritten) endResponse(exchange, false)
  else watchResponse(exchange)
}

export function watchResponse (exchange: Exchange): void {
  exchange.connection.watch(() => { onResponseEnd(exchange) })
}

export function onResponseEnd (exchange: Exchange): void {
  const { connection } = exchange
  if (connection.isOpen) endResponse(exchange, connection.wasCutShort(exchange.answer.stage === Stage.Bypassed))
}

export function endResponse (exchange: Exchange, wasCutShort: boolean): void {
  const { connection, ending } = exchange
  exchange.sender.endResult()
  if (wasCutShort) {
    const { serverError } = connection
    const signal = signalFor(exchange.reply)
    connection.lose(() => { exchange.advance() })
    if (serverError !== undefined) ending.fail(serverError)
    ending.abort(signal.aborted)
    signal.fire(serverError ?? signal.aborted)
  } else {
    connection.finish()
  }
  exchange.advance()
  if (!exchange.isComplete) exchange.pending?.setDeadline(exchange)
}
