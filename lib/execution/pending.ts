import type { Exchange } from './exchange'

export interface Overseer {
  /** Starts to listen to the connection of a request that has outlasted its first turn of the event loop. */
  watch: (exchange: Exchange) => void
  /** `completionTimeout` has passed. */
  expire: (exchange: Exchange) => void
}

/**
 * An app's requests whose `afterCompletion`s have not ended. Most end within the turn of the event loop in which
 * they began, so only those left at its end get a listener and a timer.
 */
export class Pending {
  readonly #overseer: Overseer
  /** A linked list through the exchanges themselves, the newest first: joining and leaving allocate nothing. */
  #first: Exchange | undefined = undefined
  #sweepScheduled = false
  readonly #onDrained: Array<() => void> = []

  constructor (overseer: Overseer) {
    this.#overseer = overseer
  }

  add (exchange: Exchange): void {
    exchange.next = this.#first
    if (this.#first !== undefined) this.#first.previous = exchange
    this.#first = exchange
    if (this.#sweepScheduled) return
    this.#sweepScheduled = true
    setImmediate(this.#sweep)
  }

  remove (exchange: Exchange): void {
    if (!this.#has(exchange)) return
    const { previous, next, deadline } = exchange
    if (previous === undefined) this.#first = next
    else previous.next = next
    if (next !== undefined) next.previous = previous
    exchange.previous = exchange.next = undefined
    if (deadline !== undefined) clearTimeout(deadline)
    if (this.#first === undefined && this.#onDrained.length > 0) this.#onDrained.splice(0).forEach(resolve => { resolve() })
  }

  /** Starts `completionTimeout`. */
  setDeadline (exchange: Exchange): void {
    if (!this.#has(exchange)) return
    exchange.deadline ??= setTimeout(() => {
      // Again, for a callback that hangs in its turn.
      exchange.deadline?.refresh()
      this.#overseer.expire(exchange)
    }, exchange.info.completionTimeout)
  }

  /** Resolves when every request has completed. One whose response is still open gets its deadline now. */
  async drain (): Promise<void> {
    if (this.#first === undefined) return
    for (let exchange: Exchange | undefined = this.#first; exchange !== undefined; exchange = exchange.next) this.setDeadline(exchange)
    await new Promise<void>(resolve => this.#onDrained.push(resolve))
  }

  readonly #sweep = (): void => {
    this.#sweepScheduled = false
    const fresh: Exchange[] = []
    for (let exchange = this.#first; exchange?.lingering === false; exchange = exchange.next) fresh.push(exchange)
    for (const exchange of fresh) {
      exchange.lingering = true
      if (exchange.over) this.setDeadline(exchange)
      else this.#overseer.watch(exchange)
    }
  }

  #has (exchange: Exchange): boolean {
    return exchange.previous !== undefined || exchange === this.#first
  }
}
