import { type Library, rowsOf, withMethods } from './library'
import { withQuestionMarks } from './question-marks'
import { onMysql } from './mysql'

interface Transaction {
  raw: (text: string, values: string[]) => PromiseLike<unknown>
  isCompleted: unknown
  client: { dialect: string, acquireConnection: () => Promise<unknown> }
}

export const knex: Library = {
  dialectOf (tx) {
    const trx = withMethods<Transaction>(tx, 'raw', 'isCompleted')
    if (trx === undefined) return undefined
    const { client } = trx
    if (/mysql|mariadb/.test(client.dialect)) return onMysql(client.acquireConnection(), text => trx.raw(text, []))
    if (client.dialect !== 'postgresql') return {}
    return { query: (text, values) => trx.raw(withQuestionMarks(text), values).then(rowsOf) }
  }
}
