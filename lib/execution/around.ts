import { NextCalledTwice, NextNotCalled } from '../errors'
import { ignore, isThenable } from '../values'
import type { Exchange, Link } from './exchange'
import { failRequest } from './failure'

/** One call of `around`, from its entry until it has returned and its `next()` has settled. */
export class AroundFrame {
  readonly #exchange: Exchange
  readonly #link: Link
  /** `entering` and `leaving` count as in flight; `inside` it waits for `next()`. */
  #state: 'entering' | 'inside' | 'leaving' | 'left' = 'entering'
  #returned = false
  #nextCalled = false
  #settleNext: (error: unknown) => void = ignore
  /** What `next()` rejected with, so that rethrowing it is no new failure. */
  #innerError: unknown
  #expiries = 0

  constructor (exchange: Exchange, link: Link) {
    this.#exchange = exchange
    this.#link = link
  }

  get left (): boolean {
    return this.#state === 'left'
  }

  /** `runInner` goes on with the chain, inside the async context of whoever calls `next`. */
  enter (runInner: () => void): void {
    const exchange = this.#exchange
    const { entry, context } = this.#link
    exchange.keepScope()
    exchange.openArounds++
    this.#takeFlight()

    let result: unknown
    try {
      result = entry.around?.call(entry.interceptor, exchange.request, exchange.reply, context, () => this.#next(runInner))
    } catch (error) {
      return this.#onReturn({ error })
    }
    if (result === exchange.reply || !isThenable(result)) return this.#onReturn()
    Promise.resolve(result).then(() => { this.#onReturn() }, (error: unknown) => { this.#onReturn({ error }) })
  }

  /** Settles `next()`. The frame is `left` once `around` has returned too. */
  leave (error: unknown): void {
    this.#innerError = error
    this.#settleNext(error)
    // Still `entering` or `leaving`: completionTimeout has given up on it.
    if (this.#returned || this.#state !== 'inside') return this.#close()
    this.#state = 'leaving'
    this.#takeFlight()
  }

  #next (runInner: () => void): Promise<void> {
    const exchange = this.#exchange
    const promise = new Promise<void>((resolve, reject) => {
      if (this.#nextCalled) return reject(this.#fail(new NextCalledTwice(this.#link.entry.name)))
      if (this.#state !== 'entering') return reject(exchange.failure ?? exchange.abortError)
      this.#settleNext = error => { error === undefined ? resolve() : reject(error) }
    })
    // An `around` may ignore the promise. The request fails all the same.
    promise.catch(ignore)
    if (this.#nextCalled || this.#state !== 'entering') return promise

    this.#nextCalled = true
    this.#land()
    this.#state = 'inside'
    runInner()
    exchange.advance(exchange)
    return promise
  }

  #onReturn (thrown?: { error: unknown }): void {
    this.#returned = true
    const state = this.#state
    if (state === 'entering' || state === 'leaving') {
      this.#land()
      this.#close()
    }
    if (thrown !== undefined) {
      if (thrown.error === undefined || thrown.error !== this.#innerError) this.#fail(thrown.error)
    } else if (state === 'entering') {
      this.#fail(new NextNotCalled(this.#link.entry.name))
    }
    this.#exchange.advance(this.#exchange)
  }

  #fail (thrown: unknown): unknown {
    return failRequest(this.#exchange, thrown, `around of interceptor "${this.#link.entry.name}"`)
  }

  #takeFlight (): void {
    this.#expiries = this.#exchange.expiries
    this.#exchange.busy++
  }

  #land (): void {
    if (this.#expiries === this.#exchange.expiries) this.#exchange.busy--
  }

  #close (): void {
    this.#state = 'left'
    this.#exchange.openArounds--
  }
}
