import type { FastifyReply } from 'fastify'
import { isThenable } from '../../values'

/**
 * For the promises of a loop's async callbacks. One pair serves them all, and resumes the loop. As generators, the loops
 * made five async interceptors 4% slower.
 */
export type Listeners = Readonly<Record<'onValue' | 'onError', (result: unknown) => void>>

/** The promise to wait for, if a callback or a handler has returned one. `reply` has a `then` too, but that waits for the response. */
export function promiseOf (returned: unknown, reply: FastifyReply): Promise<unknown> | undefined {
  // `Promise.resolve` gives the same, but V8 calls out for it.
  if (returned instanceof Promise && returned.constructor === Promise) return returned
  return returned !== undefined && returned !== reply && isThenable(returned) ? Promise.resolve(returned) : undefined
}
