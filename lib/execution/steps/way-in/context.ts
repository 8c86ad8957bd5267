// The `context` that an interceptor's callbacks get.

import { InvalidArgument } from '../../../errors'
import type { InterceptedRoute, Outcome } from '../../../types'
import { isObject, kindOf } from '../../../values'
import type { Exchange, SendWrapper } from '../../exchange'
import { routedOf, signalFor } from '../../routed'
import type { AsyncStorage } from '../../state/carried'
import { carry } from '../carry'
import { wrapSend } from '../way-back/hand-over'
import { liftTimeLimits } from '../handler/time-limit'

export class Context {
  readonly route: InterceptedRoute | undefined
  state: Record<string, unknown> = {}
  outcome: Outcome | undefined = undefined
  result: unknown = undefined
  readonly #exchange: Exchange

  constructor (exchange: Exchange) {
    this.route = exchange.route.route
    this.#exchange = exchange
  }

  get signal (): AbortSignal {
    return signalFor(this.#exchange.reply).abortSignal
  }

  get error (): unknown {
    return this.#exchange.ending.failure
  }

  get stoppedBy (): string | undefined {
    return this.#exchange.ending.stoppedBy
  }

  get refusal (): Error | undefined {
    return this.#exchange.ending.refusal
  }

  get url (): string {
    return routedOf(this.#exchange.reply).url
  }

  // Getters, so that they can be destructured like the rest.

  get handlerEnded (): () => Promise<void> {
    return () => this.#exchange.work.handlerEnded()
  }

  get liftTimeLimits (): () => boolean {
    return () => liftTimeLimits(this.#exchange)
  }

  get carry (): (store: AsyncStorage, value: unknown) => void {
    return (store, value) => {
      if (!isObject(store) || typeof store.run !== 'function' || typeof store.getStore !== 'function') {
        throw new InvalidArgument('carry', kindOf(store), 'Give an AsyncLocalStorage, then the value.')
      }
      carry(this.#exchange, this, store, value)
    }
  }

  get wrapSend (): (wrapper: SendWrapper) => void {
    return wrapper => { wrapSend(this.#exchange, wrapper) }
  }
}
