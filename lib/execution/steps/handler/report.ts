// Tells Fastify how the promise of a handler or an error handler has settled.

import { REPLY } from '../../chain/callbacks'
import type { Exchange } from '../../exchange'
import { Sender } from '../../state/sender'

export type Listener = (value?: unknown) => void

/** Fastify's `listener` may or may not send the result. */
export function report (exchange: Exchange, listener: Listener, result: unknown): void {
  const { sender } = exchange
  try {
    listener(result === REPLY ? undefined : result)
    // The `send` of a result puts the sender back, and is an event itself.
    if (sender.is(Sender.Unknown)) return
  } finally {
    sender.reset()
  }
  exchange.advance()
}
