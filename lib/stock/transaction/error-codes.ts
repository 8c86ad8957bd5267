// Reads a database's error through whatever the libraries have wrapped around it.

type Layer = Record<string, unknown>

const IN_FAILED_TRANSACTION = '25P02'
/** The members in which the libraries keep the driver's error. */
const WRAPPERS = ['cause', 'driverError', 'parent', 'meta', 'driverAdapterError']

/** An error, and those that it wraps. */
export function layersOf (error: unknown, depth = 6): Layer[] {
  if (typeof error !== 'object' || error === null || depth === 0) return []
  const layer = error as Layer
  return [layer, ...WRAPPERS.flatMap(name => layersOf(layer[name], depth - 1))]
}

/** Whether PostgreSQL has refused a statement because an earlier one had failed. */
export function isFromAbortedTransaction (error: unknown): boolean {
  return layersOf(error).some(({ code, originalCode }) => (originalCode ?? code) === IN_FAILED_TRANSACTION)
}

/**
 * PostgreSQL's serialization failure and deadlock, MySQL's deadlock, Prisma's name for all three, and
 * MongoDB's write conflict.
 */
const CONFLICTS: ReadonlySet<unknown> = new Set([
  '40001', '40P01', 'ER_LOCK_DEADLOCK', '1213', 'P2034', 'WriteConflict'
])

/**
 * Whether the database has failed the transaction because of another one, so that a new attempt may succeed.
 * @example retry({ on: isConflict })
 */
export function isConflict (error: unknown): boolean {
  return layersOf(error).some(({ code, originalCode, codeName }) =>
    [code, originalCode, codeName].some(each => CONFLICTS.has(each))
  )
}
