// Prisma 8's client for PostgreSQL, @prisma/orm-postgres. It shares no method with the earlier versions.

import { type Library, type Row, withMethods } from './library'

interface Statement {
  returnsRow: (columns: object) => { build: () => object }
  affectedCount: () => { build: () => object }
}

interface Transaction {
  query: (plan: object) => PromiseLike<Row[]>
  execute: (plan: object) => PromiseLike<unknown>
  raw?: { sql?: (strings: string[], ...values: string[]) => Statement }
  sql?: unknown
  nativeEnums?: unknown
}

const TEXT = { codecId: 'pg/text@1', nullable: true }

export const prisma8: Library = {
  dialectOf (given) {
    const tx = withMethods<Transaction>(given, 'query', 'execute')
    const sql = tx?.raw?.sql
    // Only the client for PostgreSQL has native enums.
    if (tx?.nativeEnums === undefined || sql === undefined) return undefined
    return {
      async query (text, values, columns) {
        const statement = sql(text.split(/\$\d+/), ...values)
        if (columns === undefined) return tx.execute(statement.affectedCount().build()).then(() => [])
        return tx.query(statement.returnsRow(Object.fromEntries(columns.map(name => [name, TEXT]))).build())
      },
      // A custom collection can catch a failure inside its own method.
      hidesFailures: true,
      // These two only build plans.
      canReachConnection: value => value !== tx.sql && value !== tx.raw
    }
  }
}
