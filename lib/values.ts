import { inspect, types } from 'node:util'

export function isObject (value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null
}

export function isPlainObject (value: unknown): value is Record<string, unknown> {
  const prototype: unknown = isObject(value) && Object.getPrototypeOf(value)
  return prototype === Object.prototype || prototype === null
}

export function isThenable (value: unknown): value is PromiseLike<unknown> {
  return isObject(value) && typeof value.then === 'function'
}

/** Also a bound one, as Fastify's handlers are. */
export function isAsyncFunction (value: unknown): boolean {
  return (
    typeof value === 'function' && (value as { [Symbol.toStringTag]?: unknown })[Symbol.toStringTag] === 'AsyncFunction'
  )
}

/** Also one of another realm, as Node's own are under Jest. */
export function isError (value: unknown): value is Error {
  return value instanceof Error || types.isNativeError(value)
}

/** A field that takes one value or a list, as a list. */
export function listOf (value: unknown): readonly unknown[] {
  if (value === undefined) return []
  return Array.isArray(value) ? Array.from(value as unknown[]) : [value]
}

/** A value from the app's own configuration, on one line. */
export function show (value: unknown): string {
  return inspect(value, { depth: 0, breakLength: Infinity, maxStringLength: 200 })
}

/** A value from a request. The message may reach the client, so it never holds the content. */
export function kindOf (value: unknown): string {
  if (!value) return show(value)
  if (isThenable(value)) return 'a promise'
  return typeof value === 'object' ? 'an object' : `a ${typeof value}`
}

export function escapeRegExp (text: string): string {
  return text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&')
}

export function ignore (): void {}
