// An app's requests whose `afterCompletion`s have not ended.

/** Where a request is in the list of those that linger, and its `completionTimeout`. */
export interface Lingering {
  index: number
  timer: NodeJS.Timeout | undefined
}

interface Completing {
  lingering: Lingering | undefined
  readonly isComplete: boolean
  readonly route: { readonly completionTimeout: number }
}

/**
 * Most requests end within the turn of the event loop in which they began, so only those left at its end get a listener
 * and a timer.
 */
export class Pending<Exchange extends Completing> {
  readonly #linger: (exchange: Exchange) => void
  readonly #expire: (exchange: Exchange) => void
  #fresh: Exchange[] = []
  #isSweepDue = false
  /**
   * No `Map`: V8 keeps what was deleted from a busy one until a full collection, and so every request would grow old.
   */
  readonly #lingering: Exchange[] = []
  readonly #waiters = new Set<{ readonly exchanges: Set<Exchange>, readonly resolve: () => void }>()
  readonly #onTurnEnd = this.#sweep.bind(this)

  /**
   * `linger` is called for a request that is left at the end of its turn, and `expire` when its `completionTimeout` has
   * passed.
   */
  constructor (linger: (exchange: Exchange) => void, expire: (exchange: Exchange) => void) {
    this.#linger = linger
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
    else if (exchange.lingering !== undefined) this.#release(exchange, exchange.lingering)
  }

  #release (exchange: Exchange, { index, timer }: Lingering): void {
    const last = this.#lingering.pop() as Exchange
    if (last !== exchange) this.#lingering[(last.lingering as Lingering).index = index] = last
    exchange.lingering = undefined
    clearTimeout(timer)
    for (const waiter of this.#waiters) {
      if (waiter.exchanges.delete(exchange) && waiter.exchanges.size === 0 && this.#waiters.delete(waiter)) {
        waiter.resolve()
      }
    }
  }

  /** Starts `completionTimeout` for one that lingers. It repeats, for a callback that hangs in its turn. */
  setDeadline (exchange: Exchange): void {
    if (exchange.lingering === undefined) return
    exchange.lingering.timer ??= setInterval(() => { this.#expire(exchange) }, exchange.route.completionTimeout)
  }

  /** Resolves when every request so far has completed. */
  async completed (): Promise<void> {
    this.#sweep()
    const exchanges = new Set(this.#lingering)
    if (exchanges.size > 0) await new Promise<void>(resolve => this.#waiters.add({ exchanges, resolve }))
  }

  /** For `close()`. A request whose response is still open gets its deadline now. */
  async drain (): Promise<void> {
    this.#sweep()
    for (const exchange of this.#lingering) this.setDeadline(exchange)
    await this.completed()
  }

  #sweep (): void {
    const fresh = this.#fresh
    this.#fresh = []
    this.#isSweepDue = false
    for (const exchange of fresh) {
      if (exchange.isComplete) continue
      exchange.lingering = { index: this.#lingering.push(exchange) - 1, timer: undefined }
      this.#linger(exchange)
    }
  }
}
