import type { CompletionContext, Outcome } from '../../types'
import type { RequestParts } from '../handler'
import { Sender } from '../state/sender'
import { callbacksOf } from './callbacks'
import { type Link, nameCallback } from './link'
import { type Listeners, promiseOf } from './wait'

/** What every `afterCompletion` of a request is told. */
export interface Completion {
  readonly outcome: Outcome
  readonly error: unknown
  readonly result: unknown
}

/**
 * Calls, outward and one at a time, a callback that can change nothing: `afterCompletion`, or without a `completion`,
 * `afterConcurrentHandlingStarted`. A link is passed before its call, which makes that call the only one.
 */
export class Notifier {
  readonly completion: Completion | undefined
  readonly #parts: RequestParts
  #next: Link | undefined
  #current: Link | undefined = undefined
  #listeners: Listeners | undefined = undefined

  constructor (parts: RequestParts, from: Link | undefined, completion: Completion | undefined) {
    this.completion = completion
    this.#parts = parts
    this.#next = from
  }

  /** Says whether it has come to its end. Otherwise it goes on by itself, and reports its end as an event. */
  run (): boolean {
    const { reply, answer: { sender } } = this.#parts
    for (let link = this.#next; link !== undefined; link = this.#next) {
      this.#current = link
      this.#next = link.outer
      const outerSender = sender.become(Sender.Callback)
      const returned = this.#call(link)
      sender.become(outerSender)
      const promise = promiseOf(returned, reply)
      if (promise !== undefined) {
        this.#waitFor(promise)
        return false
      }
    }
    return true
  }

  /** Goes on without the callback that `completionTimeout` has given up on. */
  skip (): void {
    this.#listeners = undefined
    this.run()
  }

  #waitFor (promise: Promise<unknown>): void {
    const ticket = this.#parts.work.beginCallback()
    const { onValue, onError } = this.#listeners ??= this.#makeListeners(ticket)
    promise.then(onValue, onError)
  }

  /** They serve until `completionTimeout` gives up on a callback, whose end then resumes nothing. */
  #makeListeners (ticket: number): Listeners {
    const { work, onEvent } = this.#parts
    const onValue = (): void => { if (work.endCallback(ticket) && this.run()) onEvent() }
    const onError = (error: unknown): void => {
      const isInTime = work.endCallback(ticket)
      this.#log(error, !isInTime)
      if (isInTime && this.run()) onEvent()
    }
    return { onValue, onError }
  }

  #call ({ entry, context }: Link): unknown {
    const { reply } = this.#parts
    const { completion } = this
    try {
      if (completion === undefined) return callbacksOf(entry).afterConcurrentHandlingStarted?.call(entry.interceptor, reply.request, reply, context)
      context.outcome = completion.outcome
      context.result = completion.result
      return callbacksOf(entry).afterCompletion?.call(entry.interceptor, reply.request, reply, context as CompletionContext, completion.error)
    } catch (error) {
      this.#log(error, false)
      return undefined
    }
  }

  #log (error: unknown, isLate: boolean): void {
    const callback = nameCallback(this.completion === undefined ? 'afterConcurrentHandlingStarted' : 'afterCompletion', this.#current as Link)
    this.#parts.reply.log.error({ err: error }, isLate ? 'An interceptor failed after completionTimeout' : `${callback} failed`)
  }
}
