import type { Entry } from '../registry/entry'
import { isThenable } from '../values'
import { type Exchange, type Link, runIn } from './exchange'
import { failRequest } from './failure'
import { release, replacePayload, type Result } from './held-reply'
import { shieldHandler } from './shield'
import { type Sequel, wait } from './wait'

/**
 * Walks back through the chain: each `around` is left, then its own `postHandle` runs if there is a result for it.
 * It returns at every wait, and is called again when no callback is in flight.
 */
export function unwind (exchange: Exchange): void {
  for (let link = exchange.toLeave; link !== undefined; link = exchange.toLeave) {
    if (link.around?.left === false) {
      link.around.leave(innerError(exchange))
    } else {
      exchange.toLeave = link.outer
      const result = exchange.held?.result
      if (result !== undefined && result.failure === undefined) postHandle(exchange, link, result)
    }
    if (exchange.busy > 0) return
  }
  // The error handler and later hooks belong to the inner part, and so to its async context.
  if (exchange.innerScope === exchange.outerScope) release(exchange)
  else runIn(exchange.innerScope, release, exchange)
}

/** What `next()` rejects with; `undefined` if the inner part has a result or was stopped. */
function innerError (exchange: Exchange): unknown {
  const result = exchange.held?.result
  if (result !== undefined) return result.failure
  return exchange.failure ?? (exchange.abandoned ? exchange.abortError : undefined)
}

function postHandle (exchange: Exchange, { entry, context }: Link, result: Result): void {
  if (entry.postHandle === undefined) return
  const { request, reply } = exchange
  let returned: unknown
  exchange.busy++
  result.inPostHandle = true
  try {
    returned = entry.postHandle.call(entry.interceptor, request, reply, context, result.payload)
  } catch (error) {
    fail(exchange, entry, error)
  }
  exchange.busy--
  result.inPostHandle = false

  if (returned === undefined || returned === reply) return
  if (!isThenable(returned)) return accept(exchange, entry, returned)
  wait(exchange, returned, RETURN, entry)
  if (!entry.holdsReply) shieldHandler(exchange)
}

const RETURN: Sequel<Entry> = { onValue: accept, onError: fail }

function accept (exchange: Exchange, entry: Entry, returned: unknown): void {
  if (returned === undefined) return
  // Returning an error is throwing it, as it is in a handler.
  if (returned instanceof Error) fail(exchange, entry, returned)
  else replacePayload(exchange, exchange.result as Result, returned)
}

function fail (exchange: Exchange, entry: Entry, error: unknown): void {
  failRequest(exchange, error, `postHandle of interceptor "${entry.name}"`)
}
