// A connection of mysql2, mysql or mariadb: given by a runner, or found beneath Knex, Drizzle, Sequelize or TypeORM.

import { EventEmitter } from 'node:events'
import { promisify } from 'node:util'
import { ignore } from '../../shared/latch'
import { type Method, tapMethod } from '../../shared/tap'
import { type Dialect, type Library, withMethods } from './library'
import { MysqlStatements, type Run } from './mysql-statements'

interface Connection { beginTransaction: Method, escapeId: unknown, query: Method }

/** The methods whose outcome the taps see, and those that send no statement. */
const STATEMENTS = ['query', 'execute', 'batch']
const VISIBLE_CALLS = new Set<PropertyKey>([...STATEMENTS, 'prepare', 'escape', 'escapeId', 'format'])

/** mysql2's promises are a wrapper around its callbacks. */
export function connectionOf (value: unknown): Connection | undefined {
  const { connection = value } = Object(value) as { connection?: unknown }
  return withMethods<Connection>(connection, 'beginTransaction', 'escapeId', 'query')
}

function textOf ([statement]: readonly unknown[]): unknown {
  return (Object(statement) as { sql?: unknown }).sql ?? statement
}

/** The driver reads the values at the call, so a statement that has to wait gets a copy of them. */
function copyOf (value: unknown, depth = 6): unknown {
  if (typeof value !== 'object' || value === null || depth === 0) return value
  if (Array.isArray(value)) return value.map(each => copyOf(each, depth - 1))
  if (value instanceof Date) return new Date(value)
  if (Buffer.isBuffer(value)) return Buffer.from(value)
  // An object that formats itself, such as a Decimal, may have private fields, which a copy would lack.
  const formats = ['toString', 'toJSON', 'toSqlString', 'pipe', Symbol.iterator]
  if (formats.some(key => key in value && Reflect.get(value, key) !== Reflect.get({}, key))) return value
  const entries = Object.entries(value).map(([key, each]) => [key, copyOf(each, depth - 1)] as const)
  return Object.setPrototypeOf(Object.fromEntries(entries), Object.getPrototypeOf(value) as object | null)
}

function attach (statements: MysqlStatements, connection: Connection): void {
  const hasCallbacks = connection.beginTransaction.length > 0
  const query = connection.query.bind(connection)
  const untaps: Array<() => void> = []

  /** `onResult` gets the call's result before its caller does. */
  function send (text: unknown, original: Method, given: unknown[], onResult: (result: object) => void): unknown {
    const args = statements.isBusy ? given.map(each => copyOf(each)) : given
    const callback = args.at(-1) as Method
    if (typeof callback === 'function') {
      const call = (): Promise<unknown[]> => new Promise((resolve, reject) => {
        original(...args.slice(0, -1), (...results: unknown[]) => {
          if (results[0]) reject(results[0])
          else resolve(results)
        })
      })
      statements.send(text, call).then(results => {
        onResult((results as object[])[1] as object)
        callback(...results as unknown[])
      }, callback)
      // The driver's command may be made only later. Sequelize uses it as an emitter.
      return new EventEmitter()
    }
    if (hasCallbacks) return sendUnseen(original, given)
    return statements.send(text, () => original(...args)).then(result => { onResult(result as object); return result })
  }

  function sendUnseen (original: Method, args: unknown[]): unknown {
    statements.noteUnseen(textOf(args))
    return original(...args)
  }

  function tap (owner: object, name: string, text: typeof textOf, onResult: (result: object) => void = ignore): void {
    untaps.push(tapMethod(owner, name, (original, args) => send(text(args), original, args, onResult)))
  }

  for (const name of STATEMENTS) tap(connection, name, textOf)
  for (const name of ['queryStream', 'importFile']) untaps.push(tapMethod(connection, name, sendUnseen))
  tap(connection, 'prepare', ignore, prepared => {
    tap(prepared, 'execute', () => (prepared as { query?: unknown }).query)
    untaps.push(tapMethod(prepared, 'executeStream', sendUnseen))
  })
  // mariadb sends these without its `query`, so they would pass the statements that wait.
  if ('batch' in connection) for (const name of ['commit', 'rollback']) tap(connection, name, () => name)
  statements.attach((hasCallbacks ? promisify(query) : query) as Run, untaps)
}

/** `given` may be a promise. The library's statements wait for the same one, and so come after the taps. */
export function onMysql (given: unknown, run: Run): Dialect {
  const statements = new MysqlStatements(run)
  const attachTo = (value: unknown): void => {
    const connection = connectionOf(value)
    if (connection !== undefined) attach(statements, connection)
  }
  if (given instanceof Promise) given.then(attachTo, ignore)
  else attachTo(given)
  return statements.dialect
}

export const mysql: Library = {
  dialectOf (tx) {
    const connection = withMethods<Connection>(tx, 'beginTransaction', 'escapeId', 'query')
    return connection && { ...onMysql(tx, connection.query.bind(tx) as Run), visibleCalls: VISIBLE_CALLS }
  }
}
