import { type Library, type Query, rowsOf, withMethods, withQuestionMarks } from './library'
import { onMysql } from './mysql'
import { tapMethod } from '../../shared/tap'

interface Sequelize {
  getDialect: () => string
  query: (text: string, options: object) => Promise<unknown>
  options?: { dialectOptions?: { prependSearchPath?: boolean } }
}

/** `commit()` calls `cleanup()` once the database has committed, and only then the app's hooks, which may throw. */
function watchCommit (tx: object): () => boolean {
  let isCommitting = false
  let hasCommitted = false
  tapMethod(tx, 'commit', (commit, args) => { isCommitting = true; return commit(...args) })
  tapMethod(tx, 'cleanup', (cleanup, args) => { hasCommitted ||= isCommitting; return cleanup(...args) })
  return () => hasCommitted
}

export const sequelize: Library = {
  dialectOf (tx) {
    const { sequelize: instance, connection } = tx as { sequelize?: unknown, connection?: unknown }
    const db = withMethods<Sequelize>(instance, 'getDialect', 'query')
    if (db === undefined) return undefined
    const options = { transaction: tx, type: 'SELECT', raw: true }
    // `prependSearchPath` puts a second statement in front, and then PostgreSQL takes no parameters.
    const query: Query = db.options?.dialectOptions?.prependSearchPath
      ? (text, replacements) => db.query(withQuestionMarks(text), { ...options, replacements }).then(rowsOf)
      : (text, bind) => db.query(text, { ...options, bind }).then(rowsOf)
    const mysql = onMysql(connection)
    return {
      ...mysql,
      // After a deadlock on MySQL, it is Sequelize that calls `rollback()`, and not the handler.
      endingOf: (owner, method) =>
        owner === tx && (method === 'commit' || (method === 'rollback' && mysql?.abortion?.() === undefined))
          ? method
          : undefined,
      query: db.getDialect() === 'postgres' ? query : undefined,
      // With `Sequelize.useCLS`, a statement finds the transaction without `state.tx`.
      hidesFailures: true,
      hasCommitted: watchCommit(tx),
      canReachConnection: value => value === connection || typeof value === 'function'
    }
  }
}
