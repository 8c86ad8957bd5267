import type { Exchange } from './exchange'

/** An app's requests whose `afterCompletion`s have not ended, and their deadlines. */
export class Pending {
  readonly #expire: (exchange: Exchange) => void
  /** A linked list through the exchanges themselves: joining and leaving allocate nothing. */
  #first: Exchange | undefined = undefined
  #unarmed: Exchange[] = []
  #onDrained: Array<() => void> = []

  constructor (expire: (exchange: Exchange) => void) {
    this.#expire = expire
  }

  add (exchange: Exchange): void {
    exchange.next = this.#first
    if (this.#first !== undefined) this.#first.previous = exchange
    this.#first = exchange
  }

  remove (exchange: Exchange): void {
    if (!this.#has(exchange)) return
    const { previous, next } = exchange
    if (previous === undefined) this.#first = next
    else previous.next = next
    if (next !== undefined) next.previous = previous
    exchange.previous = exchange.next = undefined
    clearTimeout(exchange.deadline)
    if (this.#first === undefined && this.#onDrained.length > 0) this.#onDrained.splice(0).forEach(resolve => { resolve() })
  }

  /** Starts `completionTimeout`. Most requests complete within this turn of the event loop, and so never need a timer. */
  setDeadline (exchange: Exchange): void {
    if (this.#has(exchange) && this.#unarmed.push(exchange) === 1) setImmediate(this.#armAll)
  }

  /** Resolves when every request has completed. One whose response is still open gets its deadline now. */
  async drain (): Promise<void> {
    if (this.#first === undefined) return
    for (let exchange: Exchange | undefined = this.#first; exchange !== undefined; exchange = exchange.next) this.#arm(exchange)
    await new Promise<void>(resolve => this.#onDrained.push(resolve))
  }

  readonly #armAll = (): void => {
    const exchanges = this.#unarmed
    this.#unarmed = []
    for (const exchange of exchanges) this.#arm(exchange)
  }

  #arm (exchange: Exchange): void {
    if (!this.#has(exchange)) return
    exchange.deadline ??= setTimeout(() => {
      // Again, for a callback that hangs in its turn.
      exchange.deadline?.refresh()
      this.#expire(exchange)
    }, exchange.info.completionTimeout)
  }

  #has (exchange: Exchange): boolean {
    return exchange.previous !== undefined || exchange === this.#first
  }
}
