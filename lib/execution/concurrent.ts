import { isThenable } from '../values'
import type { Exchange } from './exchange'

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
      const result = entry.afterConcurrentHandlingStarted(request, reply, context)
      if (result === reply || !isThenable(result)) continue
      const goOn = (): void => { startConcurrentHandling(exchange, count) }
      return exchange.wait(result, goOn, error => {
        log(error)
        goOn()
      })
    } catch (error) {
      log(error)
    }
  }
}
