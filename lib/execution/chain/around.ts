// The state of one call of `around`, and the promise of its `next()`.

import type { FastifyBaseLogger } from 'fastify'
import type { Entry } from '../../registry/entry'
import { ignore, isPlainObject } from '../../values'
import type { Head } from '../reply/head'

export const enum AroundState {
  /** Running, and yet to call `next()`. */
  Entering,
  /** Waiting for `next()`. */
  Inside,
  /** Running, now that `next()` has settled. */
  Leaving,
  Left
}

/** An `around` may ignore a rejection of `next()`. The request fails all the same. */
export function ignorable (promise: Promise<void>): Promise<void> {
  promise.catch(ignore)
  return promise
}

/** One call of `around`, from its entry until it has returned and its `next()` has settled. */
export class Around {
  /** The reply's head before the call and at its `next()`, where an outer `around` may ask for another attempt. */
  readonly headBefore: Head | undefined
  headAtNext: Head | undefined = undefined
  #state = AroundState.Entering
  #hasReturned = false
  /** What `next()` has returned. */
  #inner: Promise<void> | undefined = undefined
  #resolveInner: () => void = ignore
  #rejectInner: (error: unknown) => void = ignore
  /** What `next()` last rejected with. */
  #innerError: unknown = undefined

  constructor (headBefore: Head | undefined) {
    this.headBefore = headBefore
  }

  get state (): AroundState {
    return this.#state
  }

  get isLeft (): boolean {
    return this.#state === AroundState.Left
  }

  get hasCalledNext (): boolean {
    return this.#inner !== undefined
  }

  /** Returns the promise for `next()` or `next.again()` to return. */
  goInside (): Promise<void> {
    this.#state = AroundState.Inside
    return (this.#inner = new Promise<void>((resolve, reject) => {
      this.#resolveInner = resolve
      this.#rejectInner = reject
    }))
  }

  /** Settles that promise. */
  leave (error: unknown): void {
    this.#state = this.#hasReturned ? AroundState.Left : AroundState.Leaving
    this.#innerError = error
    if (error === undefined) return this.#resolveInner()
    this.#inner?.catch(ignore)
    this.#rejectInner(error)
  }

  /** The callback has returned or thrown. One that did not wait for `next()` is left only when that settles. */
  end (): void {
    this.#hasReturned = true
    if (this.#state !== AroundState.Inside) this.#state = AroundState.Left
  }

  /** Notes an error that the `around` was given, so that rethrowing it is no new failure. */
  give (error: unknown): void {
    this.#innerError = error
  }

  wasGiven (error: unknown): boolean {
    return error !== undefined && error === this.#innerError
  }
}

const warned = new WeakSet<object>()

/**
 * `{ data: await next() }` has an `undefined` property, because `next()` resolves to nothing. A result that a
 * transaction passes along has none.
 */
function hasHole (value: unknown, depth: number): boolean {
  return (
    depth > 0 &&
    isPlainObject(value) &&
    Object.values(value).some(member => member === undefined || hasHole(member, depth - 1))
  )
}

/** For an `around` that returns `{ data: await next() }`, as one does in NestJS. */
export function warnOfDroppedValue (returned: unknown, { interceptor, name }: Entry, log: FastifyBaseLogger): void {
  if (!hasHole(returned, 3) || warned.has(interceptor)) return
  warned.add(interceptor)
  log.warn(`What around of interceptor "${name}" returns is not sent, and next() resolves to nothing. To change the payload, return the new one from postHandle.`)
}
