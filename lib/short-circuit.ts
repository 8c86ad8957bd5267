import { isObject } from './values'

/** Registered, so that a second copy of the package knows it too. */
const MARK = Symbol.for('fastify-interceptors.shortCircuit')

/** What `shortCircuit` returns. */
export interface ShortCircuit {
  readonly [MARK]: true
  readonly payload: unknown
  readonly json?: () => string | undefined
}

/**
 * Return this from `preHandle` to answer in place of the handler. The earlier interceptors' `postHandle`s get the
 * payload.
 * @example preHandle: request => cache.has(request.url) ? shortCircuit(cache.get(request.url)) : true
 */
export function shortCircuit (payload?: unknown): ShortCircuit
/**
 * The same, for a result of which you have the JSON too. If no interceptor, hook or serializer has a use for the
 * payload, it is never made, and what `json` gives is sent as it is. That must be what the route's response schema
 * would leave of the payload, or `undefined` to have the payload sent after all.
 */
export function shortCircuit (payload: () => unknown, json: () => string | undefined): ShortCircuit
export function shortCircuit (payload?: unknown, json?: () => string | undefined): ShortCircuit {
  return typeof json === 'function' ? new LazyShortCircuit(payload as () => unknown, json) : { [MARK]: true, payload }
}

class LazyShortCircuit implements ShortCircuit {
  readonly [MARK] = true
  readonly json: () => string | undefined
  readonly #payload: () => unknown

  constructor (payload: () => unknown, json: () => string | undefined) {
    this.json = json
    this.#payload = payload
  }

  get payload (): unknown {
    return this.#payload()
  }
}

export function isShortCircuit (verdict: unknown): verdict is ShortCircuit {
  return isObject(verdict) && MARK in verdict
}
