import { ignore, isThenable } from '../values'
import type { Exchange } from './exchange'
import { type Sequel, wait } from './wait'

const GO_ON: Sequel<number> = { onValue: startConcurrentHandling, onError: ignore }

/** Calls each `afterConcurrentHandlingStarted` in reverse. The response does not wait for them. */
export function startConcurrentHandling (exchange: Exchange, count = exchange.entered.length): void {
  const { request, reply } = exchange
  for (const { entry, context } of exchange.entered.slice(0, count).reverse()) {
    count--
    if (entry.afterConcurrentHandlingStarted === undefined) continue
    const log = (error: unknown): void => {
      exchange.logError(error, `afterConcurrentHandlingStarted of interceptor "${entry.name}" failed`)
    }
    try {
      const result = entry.afterConcurrentHandlingStarted.call(entry.interceptor, request, reply, context)
      if (result === reply || !isThenable(result)) continue
      return wait(exchange, Promise.resolve(result).catch(log), GO_ON, count)
    } catch (error) {
      log(error)
    }
  }
}
