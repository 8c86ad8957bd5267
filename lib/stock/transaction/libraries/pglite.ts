import { type Library, rowsOf, withMethods } from './library'

interface Transaction {
  query: (text: string, values: string[]) => Promise<unknown>
  exec: unknown
  sql: unknown
  rollback: unknown
}

export const pglite: Library = {
  dialectOf (tx) {
    const transaction = withMethods<Transaction>(tx, 'query', 'exec', 'sql', 'rollback')
    return transaction && { query: (text, values) => transaction.query(text, values).then(rowsOf) }
  }
}
