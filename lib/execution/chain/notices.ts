import type { CompletionContext } from '../../types'
import { isThenable } from '../../values'
import { type Host, throwerOf } from './host'
import type { Link } from './link'
import { callbacksOf } from './tracing'
import { Wait, type Waiter } from './wait'

/** What `afterCompletion` is told. */
export interface Completion {
  readonly outcome: CompletionContext['outcome']
  readonly error: unknown
}

/**
 * Calls, outward and one at a time, a callback that can change nothing: `afterCompletion`, or without a `completion`,
 * `afterConcurrentHandlingStarted`. A link is passed before its call, which makes that call the only one.
 */
export class Notices implements Waiter {
  readonly #host: Host
  readonly #completion: Completion | undefined
  #next: Link | undefined
  #current: Link | undefined = undefined
  #isCalling = false
  #wait: Wait | undefined = undefined

  constructor (host: Host, from: Link | undefined, completion: Completion | undefined) {
    this.#host = host
    this.#next = from
    this.#completion = completion
  }

  get isCalling (): boolean {
    return this.#isCalling
  }

  /** Says whether the last callback has ended. */
  run (): boolean {
    const { reply } = this.#host
    for (let link = this.#next; link !== undefined; link = this.#next) {
      this.#current = link
      this.#next = link.outer
      this.#isCalling = true
      const returned = this.#call(link)
      this.#isCalling = false
      if (returned === reply || !isThenable(returned)) continue
      ;(this.#wait ??= new Wait(this.#host, this)).for(returned)
      return false
    }
    return true
  }

  #call ({ entry, context }: Link): unknown {
    const { request, reply } = this.#host
    const completion = this.#completion
    try {
      if (completion === undefined) return callbacksOf(entry).afterConcurrentHandlingStarted?.call(entry.interceptor, request, reply, context)
      context.outcome = completion.outcome
      return callbacksOf(entry).afterCompletion?.call(entry.interceptor, request, reply, context as CompletionContext, completion.error)
    } catch (error) {
      this.#log(error)
      return undefined
    }
  }

  resume (): void {
    if (this.run()) this.#host.advance()
  }

  reject (error: unknown): void {
    this.#log(error)
    this.resume()
  }

  /** Goes on without the callback that `completionTimeout` has given up on. */
  skip (): void {
    this.#wait = undefined
    this.resume()
  }

  #log (error: unknown): void {
    const callback = this.#completion === undefined ? 'afterConcurrentHandlingStarted' : 'afterCompletion'
    this.#host.logError(error, `${throwerOf(callback, (this.#current as Link).entry)} failed`)
  }
}
