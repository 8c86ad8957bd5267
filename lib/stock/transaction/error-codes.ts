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

/** Prisma 6's Rust engine has a code that it does not know only in the message. */
const IN_PRISMAS_MESSAGE = /kind: QueryError\((?:PostgresError|Server\(\w+Error) \{ code: "?(\w+)/

/** The database's code or number for the error, in each form that the libraries keep it in. */
export function codesOf (error: unknown): string[] {
  return layersOf(error).flatMap(({ code, originalCode, codeName, errno, name, message }) => {
    const inMessage = name === 'PrismaClientUnknownRequestError' && IN_PRISMAS_MESSAGE.exec(String(message))?.[1]
    // A number in `code` is MongoDB's, or no database's.
    return [typeof code === 'string' && code, originalCode, codeName, errno, inMessage].map(String)
  })
}

/** Whether PostgreSQL has refused a statement because an earlier one had failed. */
export function isFromAbortedTransaction (error: unknown): boolean {
  return codesOf(error).includes(IN_FAILED_TRANSACTION)
}

/**
 * PostgreSQL's serialization failure and deadlock, MySQL's deadlock, Prisma's name for those three, MariaDB's changed
 * record under snapshot isolation, and MongoDB's write conflict.
 */
const CONFLICTS: ReadonlySet<unknown> = new Set([
  '40001', '40P01', 'ER_LOCK_DEADLOCK', '1213', 'P2034', 'ER_CHECKREAD', '1020', 'WriteConflict'
])

/**
 * Whether the database has failed the transaction because of another one, so that a new attempt may succeed.
 * @example retry({ on: isConflict })
 */
export function isConflict (error: unknown): boolean {
  return codesOf(error).some(code => CONFLICTS.has(code))
}
