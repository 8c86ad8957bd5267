import { TransactionAborted } from '../../errors'
import { type EndCommand, type Library, withMethods } from './library'
import { tapMethod } from '../../shared/tap'

interface Collection { findOne: (filter: object, options: object) => Promise<unknown> }

interface Session {
  commitTransaction: unknown
  inTransaction: unknown
  transaction?: { isStarting: boolean }
  client: { db: () => { collection: (name: string) => Collection } }
}

const ENDINGS = new Map<PropertyKey, EndCommand>([['commitTransaction', 'commit'], ['abortTransaction', 'rollback']])

/**
 * MongoDB aborts a transaction at its first failed statement, and answers each later statement and the commit with this
 * error. The driver takes it for a transient one, and would repeat the handler for two minutes.
 */
function isNoSuchTransaction (error: unknown): boolean {
  return (Object(error) as { code?: unknown }).code === 251
}

async function probe (session: Session): Promise<void> {
  if (session.transaction?.isStarting === true) return
  const collection = session.client.db().collection('fastify_interceptors_probe')
  await collection.findOne({}, { session, readPreference: 'primary' }).catch((error: unknown) => {
    if (isNoSuchTransaction(error)) throw error
  })
}

/** For a user who may not read the client's default database, and so learns nothing from the probe. */
async function commitOnce (commit: (...args: unknown[]) => unknown, args: unknown[]): Promise<unknown> {
  try {
    return await commit(...args)
  } catch (error) {
    if (!isNoSuchTransaction(error)) throw error
    // The driver asks any error of a commit for its labels.
    throw Object.assign(new TransactionAborted({ cause: error }), { hasErrorLabel: () => false })
  }
}

export const mongoose: Library = {
  dialectOf (tx) {
    const session = withMethods<Session>(tx, 'commitTransaction', 'inTransaction')
    return session && {
      probe: () => probe(session),
      hidesFailures: true,
      isAmbient: true,
      isAftermath: isNoSuchTransaction,
      release: tapMethod(session, 'commitTransaction', commitOnce),
      // A session is only passed to statements, and the driver refuses one that says that it has ended.
      canReachConnection: () => false,
      whenEnded: { hasEnded: true },
      endingOf: (_owner, method) => ENDINGS.get(method)
    }
  }
}
