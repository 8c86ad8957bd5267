// What a call on a transaction means, by the method's name and its arguments. The libraries agree on these names.

import type { EndCommand } from './libraries/library'

/** Methods that pass an error to their callback. */
export const ERROR_CALLBACKS: ReadonlySet<PropertyKey> = new Set(['then', 'catch', 'query'])
/** Methods that only return a query's text, and so still work after the transaction has ended. */
export const TEXT_METHODS: ReadonlySet<PropertyKey> = new Set(['toSQL', 'toQuery', 'getSQL'])
const SAVEPOINT_METHODS: ReadonlySet<PropertyKey> = new Set(['transaction', '$transaction', 'savepoint', 'tx'])

/** TypeORM's entities are classes, which are passed as arguments and are no callbacks. */
export function isClass (value: object): boolean {
  return Object.getOwnPropertyDescriptor(value, 'prototype')?.writable === false
}

function hasCallback (args: readonly unknown[]): boolean {
  return args.some(arg => typeof arg === 'function' && !isClass(arg))
}

export function isSavepoint (method: PropertyKey, args: readonly unknown[]): boolean {
  return SAVEPOINT_METHODS.has(method) && hasCallback(args)
}

/** The callbacks that cannot hide a failure: those of a promise, and those that build a part of a query. */
const HARMLESS_CALLBACK = /^(then|catch|finally|set|values|onConflict)$|where|having|join|select|from|with|union|By$/i
/** Methods that return a stream by a promise, or an object that runs statements on the unguarded transaction. */
const OPAQUE: ReadonlySet<PropertyKey> = new Set(['pipe', 'readable', 'writable', 'withRepository', 'extend'])

/**
 * A call's outcome can be seen if it returns a promise, or a builder that is awaited later. Any other call may hide a
 * failure: one that returns a stream or a handle, or that takes a callback, as Knex's `asCallback` does.
 */
export function mayHideFailure (method: PropertyKey, args: readonly unknown[], result: unknown): boolean {
  if (SAVEPOINT_METHODS.has(method)) return !hasCallback(args)
  if (OPAQUE.has(method) || (hasCallback(args) && !HARMLESS_CALLBACK.test(String(method)))) return true
  const returned = Object(result) as object
  return !('then' in returned) && ('submit' in returned || 'pipe' in returned || Symbol.asyncIterator in returned)
}

/** `''` is `tx` itself, as the tag of a template. */
const RAW_METHODS: ReadonlySet<PropertyKey> = new Set([
  '', 'query', 'raw', 'execute', 'exec', 'sql', 'unsafe', '$executeRaw', '$executeRawUnsafe', '$queryRaw',
  '$queryRawUnsafe'
])
const ENDING_STATEMENT = /^\s*(?:(commit|end)|rollback|abort)(?:\s+(?:work|transaction))?\s*(?:;\s*)?$/i

/** For a call that sends `COMMIT` or `ROLLBACK` as a statement. */
export function endingOfStatement (method: PropertyKey, [statement]: readonly unknown[]): EndCommand | undefined {
  // Knex and postgres.js also make names with `tx('end')`.
  if (!RAW_METHODS.has(method) || (method === '' && !Array.isArray(statement))) return undefined
  const text =
    Array.isArray(statement) && 'raw' in statement
      ? statement.join('?')
      : ((Object(statement) as { text?: unknown }).text ?? statement)
  return endingOfText(text)
}

export function endingOfText (text: unknown): EndCommand | undefined {
  const match = typeof text === 'string' ? ENDING_STATEMENT.exec(text) : null
  return match === null ? undefined : match[1] === undefined ? 'rollback' : 'commit'
}
