import { TransactionAborted } from '../errors'

const IN_FAILED_TRANSACTION = '25P02'

/** The error that PostgreSQL sent. Drizzle and TypeORM wrap it. */
function postgresErrorIn (error: unknown): { code?: unknown } | undefined {
  const { cause, driverError } = Object(error) as { cause?: unknown, driverError?: unknown }
  return [error, cause, driverError].find((each): each is { code?: unknown } => each instanceof Error && 'severity' in each)
}

/**
 * After a failed statement, PostgreSQL answers COMMIT with a rollback and no error, unless a savepoint has undone the failure.
 * So where one has failed, this asks the database whether it still takes statements.
 */
export async function assertCanCommit (tx: unknown, errors: readonly unknown[]): Promise<void> {
  const cause = errors.findLast(error => ![undefined, IN_FAILED_TRANSACTION].includes(postgresErrorIn(error)?.code as string | undefined))
  if (cause === undefined) return
  const methods = tx as Record<string, ((sql: string) => unknown) | undefined>
  const name = ['raw', 'query', 'execute'].find(each => typeof methods[each] === 'function')
  try {
    await methods[String(name)]?.('select 1')
  } catch (error) {
    if (postgresErrorIn(error)?.code === IN_FAILED_TRANSACTION) throw new TransactionAborted({ cause })
  }
}
