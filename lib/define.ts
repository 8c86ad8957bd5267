import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Interceptor, InterceptorContext, Observer } from './types'
import { OBSERVES } from './registry/entry'
import { assertInterceptor, type CALLBACKS, keysOf } from './registry/shape'
import { isThenable } from './values'

/** TypeScript infers no second type argument once the first is given, so then every callback counts as there. */
type Defined<State extends object, Own> = Interceptor<State> &
  (unknown extends Own ? Required<Pick<Interceptor<State>, (typeof CALLBACKS)[number]>> : Own) &
  Testable<State>

/**
 * A unit test may call a callback with a context of its own making, which needs only `route`, `state` and `outcome`.
 */
type Testable<State extends object> = {
  [Key in (typeof CALLBACKS)[number]]?: (
    request: FastifyRequest,
    reply: FastifyReply,
    context: Pick<InterceptorContext<State>, 'route' | 'state' | 'outcome'>,
    last?: Key extends 'around' ? () => Promise<void> : unknown
  ) => ReturnType<NonNullable<Interceptor<State>[Key]>>
}

/** Keeps TypeScript from inferring a type from where the result goes, as `NoInfer` does from version 5.4 on. */
type Uninferred<Type> = [Type][Type extends unknown ? 0 : never]

/** `this` is typed before the methods are, so it knows the other members fully, and those only as functions. */
type Self<Members> = {
  [Key in Exclude<keyof Members, keyof Interceptor>]: unknown extends Members[Key] ? CallableFunction : Members[Key]
}

/**
 * Gives an interceptor's callbacks and its `context.state` their types. It returns the same object.
 * @example
 * const timing = defineInterceptor<{ start: number }>({
 *   preHandle (request, reply, { state }) { state.start = performance.now(); return true },
 *   afterCompletion (request, reply, { state }) { request.log.info(`${performance.now() - state.start} ms`) }
 * })
 */
export function defineInterceptor<State extends object = Record<string, unknown>, Own = unknown, Members = unknown> (
  interceptor: Own &
    Interceptor<State> & { [Key in keyof Members]: Members[Key] } & ThisType<Self<Members> & Interceptor<State>>
): Defined<State, Uninferred<Own>> {
  return interceptor as Defined<State, Uninferred<Own>>
}

/**
 * Adapts an interceptor whose `preHandle` returns nothing and never stops a request, so that it need not end in `return
 * true`.
 * @example observer({ preHandle (request) { request.log.info('seen') } })
 */
export function observer<State extends object = Record<string, unknown>> (source: Observer<State>): Interceptor<State> {
  assertInterceptor(source, 'observer()')
  const fields: Record<string, unknown> = source
  const adapted: Record<string, unknown> = Object.create(Object.getPrototypeOf(source) as object | null) as Record<
    string,
    unknown
  >
  const define = (key: PropertyKey, value: unknown): void => {
    Object.defineProperty(adapted, key, { value, enumerable: true, writable: true, configurable: true })
  }

  for (const key of keysOf(source)) {
    const value = fields[key]
    // Bound, so that `this` and #private members are the observer's own.
    define(key, typeof value === 'function' ? value.bind(source) : value)
  }

  if (typeof source.preHandle === 'function') {
    const observe = adapted.preHandle as (...args: unknown[]) => unknown
    const preHandle = (
      request: FastifyRequest,
      reply: FastifyReply,
      context: InterceptorContext<State>
    ): true | Promise<true> => {
      const result = observe(request, reply, context)
      return result !== reply && isThenable(result) ? Promise.resolve(result).then(() => true) : true
    }
    define('preHandle', preHandle)
  }
  define(OBSERVES, source)
  return adapted
}
