import { type Library, rowsOf, withMethods } from './library'

interface Transaction { raw: (text: string, values: string[]) => PromiseLike<unknown>, isCompleted: unknown, client: { dialect: string } }

export const knex: Library = {
  dialectOf (tx) {
    const trx = withMethods<Transaction>(tx, 'raw', 'isCompleted')
    return trx && { query: trx.client.dialect === 'postgresql' ? (text, values) => trx.raw(text.replace(/\$\d+/g, '?'), values).then(rowsOf) : undefined }
  }
}
