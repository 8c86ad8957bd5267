import type { Exchange } from './exchange'

/** What follows a callback's promise. */
export interface Sequel<Subject> {
  onValue: (exchange: Exchange, subject: Subject, value: unknown) => void
  onError: (exchange: Exchange, subject: Subject, error: unknown) => void
  /** For a value that came after `completionTimeout`. */
  onLate?: (exchange: Exchange, subject: Subject, value: unknown) => void
}

/** Listens to one promise at a time. A request reuses it, as new closures for every callback are what async chains would pay most for. */
export class Listener {
  sequel: Sequel<unknown>
  subject: unknown = undefined
  readonly onValue: (value: unknown) => void
  readonly onError: (error: unknown) => void

  constructor (exchange: Exchange, sequel: Sequel<unknown>) {
    const { expiries } = exchange
    this.sequel = sequel
    this.onValue = value => {
      if (expiries !== exchange.expiries) return this.sequel.onLate?.(exchange, this.subject, value)
      exchange.busy--
      exchange.idleListener = this
      this.sequel.onValue(exchange, this.subject, value)
      // Otherwise the next callback is in flight, and its end does this.
      if (exchange.busy === 0) exchange.advance(exchange)
    }
    this.onError = error => {
      if (expiries !== exchange.expiries) return exchange.logError(error, 'An interceptor failed after completionTimeout')
      exchange.busy--
      this.sequel.onError(exchange, this.subject, error)
      exchange.advance(exchange)
    }
  }
}

/** Counts a callback as in flight until its promise settles. */
export function wait<Subject> (exchange: Exchange, promise: PromiseLike<unknown>, sequel: Sequel<Subject>, subject: Subject): void {
  const listener = exchange.idleListener ?? new Listener(exchange, sequel as Sequel<unknown>)
  exchange.idleListener = undefined
  listener.sequel = sequel as Sequel<unknown>
  listener.subject = subject
  exchange.busy++
  ;(promise instanceof Promise ? promise : Promise.resolve(promise)).then(listener.onValue, listener.onError)
}
