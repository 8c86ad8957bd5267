import { ignore, isThenable } from '../values'
import type { Exchange, Link } from './exchange'
import { type Sequel, wait } from './wait'

const GO_ON: Sequel<Link | undefined> = { onValue: callFrom, onError: ignore }

/** Calls each `afterConcurrentHandlingStarted` in reverse. The response does not wait for them. */
export function startConcurrentHandling (exchange: Exchange): void {
  callFrom(exchange, exchange.entered)
}

function callFrom (exchange: Exchange, innermost: Link | undefined): void {
  const { request, reply } = exchange
  for (let link = innermost; link !== undefined; link = link.outer) {
    const { entry, context } = link
    if (entry.afterConcurrentHandlingStarted === undefined) continue
    const log = (error: unknown): void => {
      exchange.logError(error, `afterConcurrentHandlingStarted of interceptor "${entry.name}" failed`)
    }
    try {
      const result = entry.afterConcurrentHandlingStarted.call(entry.interceptor, request, reply, context)
      if (result === reply || !isThenable(result)) continue
      return wait(exchange, Promise.resolve(result).catch(log), GO_ON, link.outer)
    } catch (error) {
      log(error)
    }
  }
}
