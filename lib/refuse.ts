import { InvalidArgument } from './errors'
import { isError, isObject, kindOf } from './values'

/** Registered, so that a second copy of the package knows it too. */
const MARK = Symbol.for('fastify-interceptors.refusal')

/** What `refuse` returns. */
export interface Refusal {
  readonly [MARK]: true
  readonly error: Error
}

/**
 * Return this from `preHandle` to stop the request with an error of your own, which the app's error handler turns into
 * the response. Unlike a thrown error it is no failure: the outcome is `'stopped'`, and `resolveException` is not
 * asked.
 * @example preHandle: request => request.user !== undefined || refuse(app.httpErrors.unauthorized())
 */
export function refuse (error: Error): Refusal {
  if (!isError(error)) throw new InvalidArgument('refuse', kindOf(error), 'Give an Error, with a statusCode.')
  return { [MARK]: true, error }
}

export function isRefusal (verdict: unknown): verdict is Refusal {
  return isObject(verdict) && MARK in verdict
}
