import { type Ending, type Library, withMethods } from './library'

interface Session {
  commitTransaction: unknown
  inTransaction: unknown
  transaction?: { isStarting: boolean }
  client: { db: () => { collection: (name: string) => { findOne: (filter: object, options: object) => Promise<unknown> } } }
}

const ENDINGS = new Map<PropertyKey, Ending>([['commitTransaction', 'commit'], ['abortTransaction', 'rollback']])
const NO_SUCH_TRANSACTION = 251

/** MongoDB aborts a transaction at its first failed statement. The driver would take the commit's error for a passing one, and repeat the handler for two minutes. */
async function probe (session: Session): Promise<void> {
  if (session.transaction?.isStarting === true) return
  await session.client.db().collection('fastify_interceptors_probe').findOne({}, { session }).catch((error: unknown) => {
    if ((error as { code?: unknown }).code === NO_SUCH_TRANSACTION) throw error
  })
}

export const mongoose: Library = {
  dialectOf (tx) {
    const session = withMethods<Session>(tx, 'commitTransaction', 'inTransaction')
    return session && {
      probe: () => probe(session),
      hidesFailures: true,
      // A session is only passed to statements, and the driver refuses one that says that it has ended.
      canReachConnection: () => false,
      whenEnded: { hasEnded: true },
      endingOf: (_owner, method) => ENDINGS.get(method)
    }
  }
}
