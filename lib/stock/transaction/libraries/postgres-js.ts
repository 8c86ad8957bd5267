import { type Library, rowsOf, withMethods, type Work } from './library'

interface Sql {
  begin: (work: Work<unknown>) => Promise<unknown>
  unsafe: (text: string, values: string[]) => Promise<unknown>
  savepoint: unknown
}

export const postgresJs: Library = {
  runnerOf (db) {
    const sql = withMethods<Sql>(db, 'begin', 'unsafe')
    return sql && (work => sql.begin(work))
  },
  dialectOf (tx) {
    const sql = withMethods<Sql>(tx, 'unsafe', 'savepoint')
    return sql && {
      query: (text, values) => sql.unsafe(text, values).then(rowsOf),
      // A query or a cursor does. What `sql.json()` and its like make is only a value.
      canReachConnection: value =>
        typeof value === 'function' || 'then' in value || 'next' in value || Symbol.asyncIterator in value
    }
  }
}
