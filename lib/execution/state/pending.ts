// An app's requests whose `afterCompletion`s have not ended.

/** The position of a long-running request in the list, and the timer of its `completionTimeout`. */
export interface LongRunning {
  index: number
  timer: NodeJS.Timeout | undefined
}

interface Completing {
  longRunning: LongRunning | undefined
  readonly isComplete: boolean
  readonly route: { readonly completionTimeout: number }
}

/**
 * Most requests end within the turn of the event loop in which they began, so only those left at its end
 * get a listener and a timer.
 */
export class Pending<Exchange extends Completing> {
  readonly #onTurnOutlasted: (exchange: Exchange) => void
  readonly #expire: (exchange: Exchange) => void
  #fresh: Exchange[] = []
  #isSweepDue = false
  /**
   * Not a `Map`: V8 keeps a busy Map's deleted entries until a full collection, which moves every
   * request to the old generation.
   */
  readonly #longRunning: Exchange[] = []
  readonly #waiters = new Set<{ readonly exchanges: Set<Exchange>, readonly resolve: () => void }>()
  readonly #onTurnEnd = this.#sweep.bind(this)

  /**
   * `onTurnOutlasted` is called for a request that is still running at the end of the turn of the event loop in which
   * it began. `expire` is called when its `completionTimeout` has passed.
   */
  constructor (onTurnOutlasted: (exchange: Exchange) => void, expire: (exchange: Exchange) => void) {
    this.#onTurnOutlasted = onTurnOutlasted
    this.#expire = expire
  }

  add (exchange: Exchange): void {
    this.#fresh.push(exchange)
    if (this.#isSweepDue) return
    this.#isSweepDue = true
    setImmediate(this.#onTurnEnd)
  }

  remove (exchange: Exchange): void {
    if (this.#fresh[this.#fresh.length - 1] === exchange) this.#fresh.pop()
    else if (exchange.longRunning !== undefined) this.#release(exchange, exchange.longRunning)
  }

  #release (exchange: Exchange, { index, timer }: LongRunning): void {
    const last = this.#longRunning.pop() as Exchange
    if (last !== exchange) this.#longRunning[(last.longRunning as LongRunning).index = index] = last
    exchange.longRunning = undefined
    clearTimeout(timer)
    for (const waiter of this.#waiters) {
      if (waiter.exchanges.delete(exchange) && waiter.exchanges.size === 0 && this.#waiters.delete(waiter)) {
        waiter.resolve()
      }
    }
  }

  /**
   * Starts the `completionTimeout` of a long-running request. The timer repeats, because an
   * `afterCompletion` may hang too.
   */
  setDeadline (exchange: Exchange): void {
    if (exchange.longRunning === undefined) return
    exchange.longRunning.timer ??= setInterval(() => { this.#expire(exchange) }, exchange.route.completionTimeout)
  }

  /** Resolves when every request so far has completed. */
  async completed (): Promise<void> {
    this.#sweep()
    const exchanges = new Set(this.#longRunning)
    if (exchanges.size > 0) await new Promise<void>(resolve => this.#waiters.add({ exchanges, resolve }))
  }

  /** For `close()`. A request whose response is still open gets its deadline now. */
  async drain (): Promise<void> {
    this.#sweep()
    for (const exchange of this.#longRunning) this.setDeadline(exchange)
    await this.completed()
  }

  #sweep (): void {
    const fresh = this.#fresh
    this.#fresh = []
    this.#isSweepDue = false
    for (const exchange of fresh) {
      if (exchange.isComplete) continue
      exchange.longRunning = { index: this.#longRunning.push(exchange) - 1, timer: undefined }
      this.#onTurnOutlasted(exchange)
    }
  }
}
