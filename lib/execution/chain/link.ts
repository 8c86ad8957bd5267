import type { Entry } from '../../registry/entry'
import type { InterceptedRoute, Outcome } from '../../types'
import type { Exchange } from '../exchange'
import type { Around } from './around'

/** The `context` that an interceptor's callbacks get. */
export class Context {
  readonly route: InterceptedRoute | undefined
  state: Record<string, unknown> = {}
  outcome: Outcome | undefined = undefined
  result: unknown = undefined
  readonly #exchange: Exchange

  constructor (route: InterceptedRoute | undefined, exchange: Exchange) {
    this.route = route
    this.#exchange = exchange
  }

  get signal (): AbortSignal {
    return this.#exchange.signal.abortSignal
  }

  // Getters, so that they can be destructured like the rest.

  get handlerEnded (): () => Promise<void> {
    return () => this.#exchange.work.handlerEnded()
  }

  get liftTimeLimits (): () => boolean {
    return () => this.#exchange.liftTimeLimits()
  }
}

/** One interceptor's part in one request, on the stack of those that were entered. */
export interface Link {
  readonly entry: Entry
  readonly context: Context
  readonly outer: Link | undefined
  around: Around | undefined
}

/** Names a callback in messages. */
export function nameCallback (callback: string, { entry }: Link): string {
  return `${callback} of interceptor "${entry.name}"`
}
