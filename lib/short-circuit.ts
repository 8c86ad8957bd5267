import { isObject } from './values'

/** Registered, so that a second copy of the package knows it too. */
const MARK = Symbol.for('fastify-interceptors.shortCircuit')

/** What `shortCircuit` returns. */
export interface ShortCircuit {
  readonly [MARK]: true
  readonly payload: unknown
}

/**
 * A `preHandle` returns this to answer in the handler's place. The outer `postHandle`s get the payload.
 * @example preHandle: request => cache.has(request.url) ? shortCircuit(cache.get(request.url)) : true
 */
export function shortCircuit (payload?: unknown): ShortCircuit {
  return { [MARK]: true, payload }
}

export function isShortCircuit (verdict: unknown): verdict is ShortCircuit {
  return isObject(verdict) && MARK in verdict
}
