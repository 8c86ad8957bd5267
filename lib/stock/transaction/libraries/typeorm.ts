import { type Ending, type Library, rowsOf, withMethods } from './library'

interface EntityManager {
  getRepository: unknown
  query: (text: string, values: string[]) => Promise<unknown>
  queryRunner?: { transactionDepth: number, dataSource?: DataSource, connection: DataSource }
}

interface DataSource { options: { type: string } }

const ENDINGS = new Map<PropertyKey, Ending>([['commitTransaction', 'commit'], ['rollbackTransaction', 'rollback']])

function isClass (value: object): boolean {
  return Object.getOwnPropertyDescriptor(value, 'prototype')?.writable === false
}

export const typeorm: Library = {
  dialectOf (tx) {
    const manager = withMethods<EntityManager>(tx, 'getRepository', 'query')
    const runner = manager?.queryRunner
    if (manager === undefined || runner === undefined) return undefined
    return {
      query: (runner.dataSource ?? runner.connection).options.type === 'postgres' ? (text, values) => manager.query(text, values).then(rowsOf) : undefined,
      // Repositories and query builders do. Entities and their classes are compared by identity, and stay as they are.
      canReachConnection: value => typeof value === 'function' ? !isClass(value) : value === runner || value === tx || (value as Partial<EntityManager>).queryRunner === runner,
      // Further in, these methods end a savepoint.
      endingOf: (owner, method) => owner === runner && runner.transactionDepth === 1 ? ENDINGS.get(method) : undefined
    }
  }
}
