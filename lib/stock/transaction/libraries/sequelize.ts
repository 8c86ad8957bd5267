import { type Library, rowsOf, withMethods } from './library'

interface Sequelize { getDialect: () => string, query: (text: string, options: object) => Promise<unknown> }

export const sequelize: Library = {
  dialectOf (tx) {
    const { sequelize: owner, connection } = tx as { sequelize?: unknown, connection?: unknown }
    const db = withMethods<Sequelize>(owner, 'getDialect', 'query')
    return db && {
      query: db.getDialect() === 'postgres' ? (text, bind) => db.query(text, { bind, transaction: tx, type: 'SELECT', raw: true }).then(rowsOf) : undefined,
      // With `Sequelize.useCLS`, a statement finds the transaction without `state.tx`.
      hidesFailures: true,
      canReachConnection: value => value === connection || typeof value === 'function'
    }
  }
}
