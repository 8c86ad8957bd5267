import { promiseOf } from '../../values'
import type { Host } from './host'

export interface Waiter {
  resume: (value: unknown) => void
  reject: (error: unknown) => void
}

/** Follows one callback's promise at a time. It is reused, as new closures for every callback are what async chains would pay most for. */
export class Wait {
  readonly #host: Host
  readonly #onValue: (value: unknown) => void
  readonly #onError: (error: unknown) => void
  #ticket = 0

  constructor (host: Host, waiter: Waiter) {
    const onValue = (value: unknown): void => {
      if (host.work.endCallback(this.#ticket)) waiter.resume(value)
      else host.drop(value)
    }
    const onError = (error: unknown): void => {
      if (host.work.endCallback(this.#ticket)) waiter.reject(error)
      else host.logError(error, 'An interceptor failed after completionTimeout')
    }
    this.#host = host
    this.#onValue = onValue
    this.#onError = onError
  }

  for (promise: PromiseLike<unknown>): void {
    this.#ticket = this.#host.work.beginCallback()
    promiseOf(promise).then(this.#onValue, this.#onError)
  }
}
