import { promiseOf } from '../../values'
import type { Work } from '../state/work'

/** Yields a callback's promise to wait for it, as `await` would, or nothing to wait for the request's next event. */
export type Steps = Generator<PromiseLike<unknown> | undefined, void, unknown>

/** What a `yield` gives once `completionTimeout` has given up on its promise. */
export const GIVEN_UP = Symbol('given up')

/** Carries a walk through the interceptors on from where it first had to wait. A walk that never waits needs none, and no promise. */
export class Walk {
  readonly #steps: Steps
  readonly #work: Work
  readonly #onEvent: () => void
  /** For the promise that is waited for. One pair serves them all, until one is given up on. */
  #listeners: [(value: unknown) => void, (error: unknown) => void] | undefined = undefined
  #waitsFor: PromiseLike<unknown> | 'event' | undefined = undefined

  constructor (steps: Steps, first: IteratorResult<PromiseLike<unknown> | undefined>, work: Work, onEvent: () => void) {
    this.#steps = steps
    this.#work = work
    this.#onEvent = onEvent
    this.#wait(first)
  }

  /** Something has happened, which may be what the walk is waiting for. */
  nudge (): void {
    if (this.#waitsFor !== 'event') return
    this.#waitsFor = undefined
    this.#wait(this.#steps.next())
  }

  /** Goes on without the callback that is waited for. The two functions get what that callback ends with. */
  giveUp (onLateValue: (value: unknown) => void, onLateError: (error: unknown) => void): void {
    if (typeof this.#waitsFor !== 'object') return
    this.#waitsFor.then(onLateValue, onLateError)
    this.#listeners = undefined
    this.#wait(this.#stopWaiting().next(GIVEN_UP))
  }

  #stopWaiting (): Steps {
    this.#work.endCallback()
    this.#waitsFor = undefined
    return this.#steps
  }

  #wait ({ done, value }: IteratorResult<PromiseLike<unknown> | undefined, unknown>): void {
    if (done === true) return
    this.#waitsFor = value === undefined ? 'event' : promiseOf(value)
    if (this.#waitsFor === 'event') return
    const [onValue, onError] = this.#listeners ??= this.#makeListeners()
    this.#work.beginCallback()
    this.#waitsFor.then(onValue, onError)
  }

  #makeListeners (): [(value: unknown) => void, (error: unknown) => void] {
    const listeners: [(value: unknown) => void, (error: unknown) => void] = [value => {
      if (this.#listeners === listeners) this.#wait(this.#stopWaiting().next(value))
      this.#onEvent()
    }, error => {
      if (this.#listeners === listeners) this.#wait(this.#stopWaiting().throw(error))
      this.#onEvent()
    }]
    return listeners
  }
}
