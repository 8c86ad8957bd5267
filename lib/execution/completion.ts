import type { Entry } from '../registry/entry'
import { ignore, isThenable } from '../values'
import { type Exchange, Phase } from './exchange'
import { discard } from './payload'
import { type Sequel, wait } from './wait'

/**
 * Calls each `afterCompletion` in reverse. A link is taken off the stack before its call, which makes it exactly once.
 * It returns at every wait, and is called again when no callback is in flight.
 */
export function complete (exchange: Exchange): void {
  const { request, reply, mishap } = exchange
  exchange.phase = Phase.Completing
  const outcome = mishap ?? (exchange.admitted ? 'completed' : 'stopped')
  // There is no failure without a mishap.
  const error = mishap === undefined ? undefined : exchange.failure ?? exchange.abortError

  while (exchange.busy === 0) {
    const link = exchange.entered
    if (link === undefined) return finish(exchange)
    exchange.entered = link.outer
    const { entry, context } = link
    context.outcome = outcome
    if (entry.afterCompletion === undefined) continue

    exchange.busy++
    try {
      const result = entry.afterCompletion.call(entry.interceptor, request, reply, context, error)
      if (result !== undefined && result !== reply && isThenable(result)) wait(exchange, result, CLEANUP, entry)
    } catch (thrown) {
      logFailure(exchange, entry, thrown)
    }
    exchange.busy--
  }
}

const CLEANUP: Sequel<Entry> = { onValue: ignore, onError: logFailure }

function logFailure (exchange: Exchange, entry: Entry, thrown: unknown): void {
  exchange.logError(thrown, `afterCompletion of interceptor "${entry.name}" failed`)
}

function finish (exchange: Exchange): void {
  exchange.leftovers?.splice(0).forEach(discard)
  exchange.pending.remove(exchange)
}
