import { type Library, type Query, rowsOf, withMethods, type Work } from './library'
import { withQuestionMarks } from './question-marks'
import { connectionOf, onMysql } from './mysql'
import { tapMethod } from '../../shared/tap'

interface Sequelize {
  getDialect: () => string
  query: (text: string, options: object) => Promise<unknown>
  options?: { storage?: string, host?: string, dialectOptions?: { prependSearchPath?: boolean } }
}

interface Sequelize7 {
  getCurrentClsTransaction: unknown
  transaction: (options: object, work: Work<unknown>) => Promise<unknown>
}

/** Version 6 has `connection` and `cleanup`. Version 7 keeps both private, and has `getConnection`. */
interface Transaction {
  sequelize?: unknown
  connection?: unknown
  getConnection?: () => unknown
  afterCommit: (hook: () => void) => void
}

/** Finds out whether the database has committed, because an `afterCommit` hook of the app may throw afterwards. */
function watchCommit (tx: Transaction): () => boolean {
  let isCommitting = false
  let hasCommitted = false
  if (tx.getConnection === undefined) {
    // Version 6 calls the hooks after a failed commit too, but `cleanup()` only after one that has succeeded.
    tapMethod(tx, 'commit', (commit, args) => { isCommitting = true; return commit(...args) })
    tapMethod(tx, 'cleanup', (cleanup, args) => { hasCommitted ||= isCommitting; return cleanup(...args) })
  } else {
    tx.afterCommit(() => { hasCommitted = true })
  }
  return () => hasCommitted
}

function sequelizeOf (value: object): Sequelize | undefined {
  return withMethods<Sequelize>((value as Transaction).sequelize ?? value, 'getDialect', 'query')
}

export const sequelize: Library = {
  runnerOf (value) {
    const db = withMethods<Sequelize7>(value, 'getCurrentClsTransaction', 'transaction')
    // By default, version 7 joins any transaction that it finds in the async context, even inside `outside()`.
    return db && (work => db.transaction({ nestMode: 'separate' }, work))
  },
  sharedConnectionOf (value) {
    const db = sequelizeOf(value)
    const storage = db?.options?.storage ?? (db?.options?.host || ':memory:')
    return db?.getDialect() === 'sqlite' && storage === ':memory:' ? db : undefined
  },
  dialectOf (given) {
    const tx = given as Transaction
    const db = tx.sequelize === undefined ? undefined : sequelizeOf(tx)
    if (db === undefined) return undefined
    const connection = tx.getConnection?.() ?? tx.connection
    const options = { transaction: tx, type: 'SELECT', raw: true }
    // `prependSearchPath` puts a second statement in front, and then PostgreSQL takes no parameters.
    const query: Query = db.options?.dialectOptions?.prependSearchPath
      ? (text, replacements) => db.query(withQuestionMarks(text), { ...options, replacements }).then(rowsOf)
      : (text, bind) => db.query(text, { ...options, bind }).then(rowsOf)
    const isMysql = /mysql|mariadb/.test(db.getDialect())
    const mysql = isMysql ? onMysql(connection, text => db.query(text, { transaction: tx })) : undefined
    // After a deadlock, Sequelize calls `rollback()` itself. Without taps, that cannot be told from the handler's call.
    const mayBeDeadlock = (): boolean => isMysql && (mysql?.abortion?.() !== undefined || !connectionOf(connection))
    return {
      ...mysql,
      endingOf: (owner, method) =>
        owner === tx && (method === 'commit' || (method === 'rollback' && !mayBeDeadlock())) ? method : undefined,
      query: db.getDialect() === 'postgres' ? query : undefined,
      // With `Sequelize.useCLS`, a statement finds the transaction without `state.tx`.
      hidesFailures: true,
      isAmbient: true,
      hasCommitted: watchCommit(tx),
      canReachConnection: value => value === connection || typeof value === 'function'
    }
  }
}
