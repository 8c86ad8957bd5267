// Tells Fastify how the promise of a handler or an error handler has settled.

import { REPLY } from '../../chain/callbacks'
import type { Exchange } from '../../exchange'
import { Sender } from '../../state/sender'

export type Listener = (value?: unknown) => void

/** Calls Fastify's own listener for the promise, which sends the result unless it is `undefined`. */
export function passResult (exchange: Exchange, listener: Listener, result: unknown): void {
  const { sender } = exchange
  try {
    listener(result === REPLY ? undefined : result)
    // If Fastify has sent the result, that `send` has already reset the sender and called `advance`.
    if (sender.is(Sender.Unknown)) return
  } finally {
    sender.reset()
  }
  exchange.advance()
}
