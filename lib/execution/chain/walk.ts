import { promiseOf } from '../../values'
import type { Work } from '../state/work'

/** Yields a callback's promise to wait for it, as `await` would, or nothing to wait for the request's next event. */
export type Steps = Generator<PromiseLike<unknown> | undefined, void, unknown>
type Step = IteratorResult<PromiseLike<unknown> | undefined, unknown>

/** What a `yield` gives once `completionTimeout` has given up on its promise. */
export const GIVEN_UP = Symbol('given up')

interface Listeners {
  readonly onValue: (value: unknown) => void
  readonly onError: (error: unknown) => void
}

/** Carries a walk through the interceptors on from where it first had to wait. A walk that never waits needs none, and no promise. */
export class Walk {
  /** An earlier walk of the same request. */
  readonly earlier: Walk | undefined
  readonly #steps: Steps
  readonly #work: Work
  readonly #onEvent: () => void
  #promise: Promise<unknown> | undefined = undefined
  #waitsForEvent = false
  /** One pair serves all the promises, until one of them is given up on. */
  #listeners: Listeners | undefined = undefined

  constructor (steps: Steps, first: Step, work: Work, onEvent: () => void, earlier: Walk | undefined) {
    this.earlier = earlier
    this.#steps = steps
    this.#work = work
    this.#onEvent = onEvent
    this.#wait(first)
  }

  /** Something has happened, which may be what the walk is waiting for. */
  nudge (): void {
    if (!this.#waitsForEvent) return
    this.#waitsForEvent = false
    this.#wait(this.#steps.next())
  }

  /** Goes on without the callback that is waited for. The two functions get what that callback ends with. */
  giveUp (onLateValue: (value: unknown) => void, onLateError: (error: unknown) => void): void {
    if (this.#promise === undefined) return
    this.#promise.then(onLateValue, onLateError)
    this.#listeners = undefined
    this.#stopWaiting()
    this.#wait(this.#steps.next(GIVEN_UP))
  }

  #stopWaiting (): void {
    this.#work.endCallback()
    this.#promise = undefined
  }

  #wait (step: Step): void {
    if (step.done === true) return
    if (step.value === undefined) {
      this.#waitsForEvent = true
      return
    }
    const listeners = this.#listeners ??= this.#makeListeners()
    this.#work.beginCallback()
    this.#promise = promiseOf(step.value)
    this.#promise.then(listeners.onValue, listeners.onError)
  }

  #makeListeners (): Listeners {
    const resume = (result: unknown, isError: boolean): void => {
      if (this.#listeners !== listeners) return
      this.#stopWaiting()
      this.#wait(isError ? this.#steps.throw(result) : this.#steps.next(result))
      if (this.#promise === undefined) this.#onEvent()
    }
    const onValue = (value: unknown): void => { resume(value, false) }
    const onError = (error: unknown): void => { resume(error, true) }
    const listeners = { onValue, onError }
    return listeners
  }
}
