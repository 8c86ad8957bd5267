// A connection of mysql2, mysql or mariadb: given by a runner, or found beneath Knex, Drizzle, Sequelize or TypeORM.

import { EventEmitter } from 'node:events'
import { promisify } from 'node:util'
import { ignore } from '../../shared/latch'
import { type Dialect, type Library, withMethods } from './library'
import { MysqlStatements } from './mysql-statements'
import { tapMethod } from '../../shared/tap'

type Method = (...args: unknown[]) => unknown
interface Connection { beginTransaction: unknown, escapeId: unknown, query: Method }

/** mysql2's promises are a wrapper around its callbacks. */
function connectionOf (value: unknown): Connection | undefined {
  const { connection = value } = Object(value) as { connection?: unknown }
  return withMethods<Connection>(connection, 'beginTransaction', 'escapeId', 'query')
}

function attach (statements: MysqlStatements, connection: Connection): void {
  const takesCallbacks = 'promise' in connection || '_protocol' in connection
  const query = connection.query.bind(connection)

  function tap (original: Method, args: unknown[]): unknown {
    const { sql: text = args[0] } = Object(args[0]) as { sql?: unknown }
    const callback = args.at(-1) as Method
    if (!takesCallbacks) return statements.send(text, () => original(...args))
    if (typeof callback !== 'function') {
      statements.noteUnseen()
      return original(...args)
    }
    const call = (): Promise<unknown[]> => new Promise((resolve, reject) => {
      original(...args.slice(0, -1), (...given: unknown[]) => { given[0] ? reject(given[0]) : resolve(given) })
    })
    statements.send(text, call).then(given => callback(...given as unknown[]), callback)
    // The driver's command is made only in its turn. Sequelize uses it as an emitter.
    return new EventEmitter()
  }

  const untaps = ['query', 'execute'].map(name => tapMethod(connection, name, tap))
  const run = (takesCallbacks ? promisify(query) : query) as (text: string) => Promise<unknown>
  statements.attach(run, () => { for (const untap of untaps) untap() })
}

/** `undefined` for a connection to another database. */
export function onMysql (given: unknown): Dialect | undefined {
  const connection = connectionOf(given)
  if (connection === undefined) return undefined
  const statements = new MysqlStatements()
  attach(statements, connection)
  return statements.dialect
}

/** For a library that gives its connection by a promise. Its statements wait for the same, and so come later. */
export function onPromisedMysql (promised: Promise<unknown>): Dialect {
  const statements = new MysqlStatements()
  promised.then(given => {
    const connection = connectionOf(given)
    if (connection !== undefined) attach(statements, connection)
  }, ignore)
  return statements.dialect
}

export const mysql: Library = {
  dialectOf: tx => withMethods<Connection>(tx, 'beginTransaction', 'escapeId') && onMysql(tx)
}
