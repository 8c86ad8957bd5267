import { TransactionAborted } from '../../errors'
import { isFromAbortedTransaction } from '../error-codes'
import { endingOfText, isClass } from '../calls'
import { type EndCommand, type Library, rowsOf, withMethods } from './library'
import { onMysql } from './mysql'
import { tapMethod } from '../../shared/tap'

interface DataSource { options: { type: string } }
interface QueryRunner {
  transactionDepth: number
  dataSource?: DataSource
  connection: DataSource
  connect: () => Promise<unknown>
}
interface EntityManager {
  getRepository: unknown
  query: (text: string, values: string[]) => Promise<unknown>
  queryRunner?: QueryRunner
}

const ENDINGS = new Map<PropertyKey, EndCommand>([['commitTransaction', 'commit'], ['rollbackTransaction', 'rollback']])

/**
 * Subscribers use the query runner itself, up to the commit and after it. So its statements are
 * watched, and not those of `tx`.
 */
function watchStatements (
  runner: QueryRunner, isPostgres: boolean
): { hasCommitted: () => boolean, untap: () => void } {
  let failure: ErrorOptions | undefined
  let hasCommitted = false
  const untap = tapMethod(runner, 'query', async (query, args) => {
    const ending = endingOfText(args[0])
    if (ending !== undefined) untap()
    try {
      if (ending === 'commit' && isPostgres && failure !== undefined) await assertNotAborted(query, failure)
      const result = await query(...args)
      hasCommitted ||= ending === 'commit'
      return result
    } catch (error) {
      if (!isFromAbortedTransaction(error)) failure = { cause: error }
      throw error
    }
  })
  return { hasCommitted: () => hasCommitted, untap }
}

async function assertNotAborted (query: (text: string) => unknown, failure: ErrorOptions): Promise<void> {
  try {
    await query('select 1')
  } catch {
    throw new TransactionAborted(failure)
  }
}

/** Each of these drivers has one connection, on which a second transaction would be a savepoint of the first. */
const SQLITE = /sqlite|sqljs|^(capacitor|cordova|expo|nativescript|react-native)$/

export const typeorm: Library = {
  sharedConnectionOf (value) {
    const owner = withMethods<EntityManager>(value, 'getRepository') as Partial<QueryRunner & DataSource> | undefined
    const source = owner?.dataSource ?? owner?.connection ?? owner
    return SQLITE.test(String(source?.options?.type)) ? source : undefined
  },
  dialectOf (tx) {
    const manager = withMethods<EntityManager>(tx, 'getRepository', 'query')
    const runner = manager?.queryRunner
    if (manager === undefined || runner === undefined) return undefined
    const { type } = (runner.dataSource ?? runner.connection).options
    const isMysql = type === 'mysql' || type === 'mariadb'
    const mysql = isMysql ? onMysql(runner.connect(), text => manager.query(text, [])) : undefined
    const { hasCommitted, untap } = watchStatements(runner, type === 'postgres')
    return {
      ...mysql,
      hasCommitted,
      release () {
        untap()
        mysql?.release?.()
      },
      query: type === 'postgres' ? (text, values) => manager.query(text, values).then(rowsOf) : undefined,
      // Repositories and query builders do. Entities and their classes are compared by identity, and stay as they are.
      canReachConnection: value => typeof value === 'function'
        ? !isClass(value)
        : value === runner || value === tx || (value as Partial<EntityManager>).queryRunner === runner,
      // Further in, these methods end a savepoint.
      endingOf: (owner, method) => owner === runner && runner.transactionDepth === 1 ? ENDINGS.get(method) : undefined
    }
  }
}
