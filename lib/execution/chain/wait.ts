// Tells an async callback by what it returns, so that sync ones need no promise.

import type { FastifyReply } from 'fastify'
import { isThenable } from '../../values'

/** What a callback threw, as a value, so that sync and async ends meet in one function. */
export class Thrown {
  readonly error: unknown

  constructor (error: unknown) {
    this.error = error
  }
}

/** `listener` gets what the promise resolves to, or a `Thrown`. */
export function whenSettled (promise: Promise<unknown>, listener: (end: unknown) => void): void {
  promise.then(listener, (error: unknown) => { listener(new Thrown(error)) })
}

/**
 * The promise to wait for, if a callback or a handler has returned one. `reply` has a `then` too, but
 * that waits for the response.
 */
export function promiseOf (returned: unknown, reply: FastifyReply): Promise<unknown> | undefined {
  // `Promise.resolve` gives the same, but V8 calls out for it.
  if (returned instanceof Promise && returned.constructor === Promise) return returned
  return returned !== undefined && returned !== reply && isThenable(returned) ? Promise.resolve(returned) : undefined
}
