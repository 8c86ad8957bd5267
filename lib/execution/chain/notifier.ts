import type { CompletionContext, Outcome } from '../../types'
import { isThenable } from '../../values'
import type { RequestParts } from '../handler'
import { Sender } from '../state/sender'
import { callbacksOf } from './callbacks'
import { type Link, nameCallback } from './link'
import { Wait } from './wait'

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
  #wait: Wait | undefined = undefined

  constructor (parts: RequestParts, from: Link | undefined, completion: Completion | undefined) {
    this.completion = completion
    this.#parts = parts
    this.#next = from
  }

  run (): void {
    const { reply, answer: { sender }, work, onEvent } = this.#parts
    for (let link = this.#next; link !== undefined; link = this.#next) {
      this.#current = link
      this.#next = link.outer
      const outerSender = sender.become(Sender.Callback)
      const returned = this.#call(link)
      sender.become(outerSender)
      if (returned !== undefined && returned !== reply && isThenable(returned)) return (this.#wait ??= this.#makeWait(work, onEvent)).for(returned)
    }
  }

  /** Goes on without the callback that `completionTimeout` has given up on. */
  skip (): void {
    this.#wait = undefined
    this.run()
  }

  #makeWait (work: RequestParts['work'], onEvent: () => void): Wait {
    return new Wait(work, (result, isError, isLate) => {
      if (isError) this.#log(result, isLate)
      if (isLate) return
      this.run()
      if (this.#wait?.isWaiting !== true) onEvent()
    })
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
