import { TransactionAborted } from '../../errors'
import { type Ending, type Library, withMethods } from './library'
import { tapMethod } from './tap'

interface Session { commitTransaction: unknown, inTransaction: unknown }

const ENDINGS = new Map<PropertyKey, Ending>([['commitTransaction', 'commit'], ['abortTransaction', 'rollback']])
const NO_SUCH_TRANSACTION = 251

/**
 * MongoDB aborts a transaction at its first failed statement. The driver would take the commit's error for a passing one,
 * and repeat the handler for two minutes.
 */
async function commitOnce (commit: (...args: unknown[]) => unknown, args: unknown[]): Promise<unknown> {
  try {
    return await commit(...args)
  } catch (error) {
    throw (error as { code?: unknown }).code === NO_SUCH_TRANSACTION ? new TransactionAborted({ cause: error }) : error
  }
}

export const mongoose: Library = {
  dialectOf (tx) {
    const session = withMethods<Session>(tx, 'commitTransaction', 'inTransaction')
    return session && {
      release: tapMethod(session, 'commitTransaction', commitOnce),
      // A session is only passed to statements, and the driver refuses one that says that it has ended.
      canReachConnection: () => false,
      whenEnded: { hasEnded: true },
      endingOf: (_owner, method) => ENDINGS.get(method)
    }
  }
}
