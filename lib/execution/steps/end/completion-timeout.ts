// `completionTimeout` has passed: gives up on whatever is running, and lets nothing else start.

import { CompletionTimeout } from '../../../errors'
import { AroundState } from '../../chain/around'
import type { Exchange } from '../../exchange'
import { signalFor } from '../../routed'
import { bypass } from './dead-end'
import { callOutward } from './final-callbacks'
import { endResponse } from './response-end'

export function expire (exchange: Exchange): void {
  const { request: { log }, reply, cleanup, route: { completionTimeout } } = exchange
  const limit = `completionTimeout (${completionTimeout} ms)`
  exchange.work.giveUp()
  // This runs from a timer.
  exchange.sender.reset()
  if (cleanup !== undefined) {
    log.warn(`An afterCompletion is still running after ${limit}; going on to the next`)
    exchange.outside?.runInAsyncScope(callOutward, undefined, exchange, cleanup)
    return exchange.advance()
  }
  log.warn(`The request's work has not ended within ${limit}; running afterCompletion anyway`)
  bypass(exchange, false)
  // Fastify starts no hook or handler for a hijacked reply.
  exchange.untapped.methods.hijack.call(reply)
  for (let link = exchange.chain.entered; link !== undefined; link = link.outer) {
    if (link.around?.state !== AroundState.Inside) link.around?.end()
  }
  signalFor(reply).fire(new CompletionTimeout(String(completionTimeout)))
  if (exchange.connection.isOpen) endResponse(exchange, true)
  else exchange.advance()
}
