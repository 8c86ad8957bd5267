import { advance, completeIfDue } from './advance'
import { canBeWatchedLater, hasFinished, onResponseClose, wasCutShort } from './connection'
import { type Exchange, Handler, Phase, runIn } from './exchange'
import { endHandler } from './reply-tap'

/** Listens at once where a close would leave no trace; `Pending` sees to the others. */
export function watchEarly (exchange: Exchange): void {
  if (!canBeWatchedLater(exchange.request)) listen(exchange)
}

export function watchLate (exchange: Exchange): void {
  if (!canBeWatchedLater(exchange.request)) return
  // Another plugin's `onResponse` hook is holding up this plugin's.
  if (hasFinished(exchange.reply)) endResponse(exchange, false)
  else listen(exchange)
}

function listen (exchange: Exchange): void {
  onResponseClose(exchange.request, exchange.reply, () => { endResponse(exchange) })
}

/** The response has finished, or its connection has closed. */
export function endResponse (exchange: Exchange, cutShort?: boolean): void {
  if (exchange.over) return
  exchange.over = true

  if (cutShort ?? wasCutShort(exchange.request, exchange.reply, exchange.hijacked)) noteCut(exchange)
  else if (exchange.phase !== Phase.Sent || exchange.handler === Handler.Running) noteRawEnd(exchange)
  exchange.wakeWaiters()

  if (!exchange.sending) completeIfDue(exchange)
  if (exchange.phase !== Phase.Completing) runIn(exchange.innerScope, advance, exchange)
  if (exchange.lingering) exchange.pending.setDeadline(exchange)
}

function noteCut (exchange: Exchange): void {
  const { raw } = exchange.reply
  // The server's own doing: `reply.raw.destroy(error)`, or a pipeline into the response that broke.
  // A queued response has no socket, and Node 24 gives it an error when its client leaves.
  if (raw.errored && raw.socket !== null) exchange.fail(raw.errored)
  exchange.mishap ??= 'aborted'
  if (raw.writableEnded) return noteRawEnd(exchange)

  // A closed response reports nothing more, so a handler that ends it by hand is seen only this way.
  const end = raw.end.bind(raw) as (...args: unknown[]) => typeof raw
  raw.end = (...args: unknown[]) => {
    noteRawEnd(exchange)
    advance(exchange)
    return end(...args)
  }
}

/** The response was ended, perhaps without `reply.send`. */
function noteRawEnd (exchange: Exchange): void {
  if (exchange.phase === Phase.Completing) return
  if (exchange.phase === Phase.Handling) endHandler(exchange)
  if (exchange.phase !== Phase.Holding) exchange.phase = Phase.Sent
}
