// What a call on a transaction means, by the method's name and its arguments. The libraries agree on these names.

import type { EndCommand } from './libraries/library'

/** Methods that hand an error to a callback, and methods that hand one a further handle. */
export const ERROR_CALLBACKS: ReadonlySet<PropertyKey> = new Set(['then', 'catch', 'query'])
export const HANDLE_CALLBACKS: ReadonlySet<PropertyKey> = new Set(['transaction', '$transaction', 'savepoint', 'tx'])

/**
 * Methods that report a failure in a way of their own, or whose result runs the app's own code
 * on the unguarded transaction.
 */
const OPAQUE: ReadonlySet<PropertyKey> = new Set([
  'stream', 'pipe', 'readable', 'writable', 'asCallback', 'withRepository', 'extend', '$call'
])

export function mayHideFailure (method: PropertyKey, args: readonly unknown[]): boolean {
  const isCursorOrCopy = method === 'query' && typeof (Object(args[0]) as { submit?: unknown }).submit === 'function'
  const givesHandle = HANDLE_CALLBACKS.has(method) && !args.some(arg => typeof arg === 'function')
  return isCursorOrCopy || givesHandle || OPAQUE.has(method)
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
