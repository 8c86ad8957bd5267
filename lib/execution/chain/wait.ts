import { promiseOf } from '../../values'
import type { Work } from '../state/work'

/** `isLate` says that `completionTimeout` has given up on the callback. */
type Listener = (result: unknown, isError: boolean, isLate: boolean) => void

/**
 * Waits for one async callback after another, and counts each as running work. The loops that use it resume themselves:
 * as generators, they made five async interceptors 4% slower.
 */
export class Wait {
  readonly #work: Work
  readonly #onValue: (value: unknown) => void
  readonly #onError: (error: unknown) => void
  #ticket = 0
  #isWaiting = false

  constructor (work: Work, listener: Listener) {
    const onValue = (value: unknown): void => { listener(value, false, this.#end()) }
    const onError = (error: unknown): void => { listener(error, true, this.#end()) }
    this.#work = work
    this.#onValue = onValue
    this.#onError = onError
  }

  get isWaiting (): boolean {
    return this.#isWaiting
  }

  for (promise: PromiseLike<unknown>): void {
    this.#isWaiting = true
    this.#ticket = this.#work.beginCallback()
    promiseOf(promise).then(this.#onValue, this.#onError)
  }

  /** Says whether the end comes too late. */
  #end (): boolean {
    this.#isWaiting = false
    return !this.#work.endCallback(this.#ticket)
  }
}
