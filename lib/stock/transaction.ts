import type { Interceptor, InterceptorMapping } from '../types'
import { OptionCheck } from './options'

/**
 * Runs what follows in a transaction, which is `state.tx`. It commits before the client hears of success, and rolls
 * back on a throw, a stop, or a status from 400 up.
 * @example const tx = transaction<Knex.Transaction>(work => knex.transaction(work)) // stateOf(tx, request).tx
 */
export function transaction<Tx> (run: (work: (tx: Tx) => Promise<void>) => PromiseLike<unknown>, options: InterceptorMapping = {}): Interceptor<{ tx: Tx }> {
  const check = new OptionCheck('transaction', options, [])
  check.expect('the first argument', run, typeof run === 'function', 'Give a function such as work => db.transaction(work).')

  return {
    ...check.mapping,
    async around (request, reply, context, next) {
      let refusal: Error | undefined
      try {
        await run(async tx => {
          context.state.tx = tx
          await next()
          // A throw is the one way to roll back that every library knows.
          if (context.outcome === 'stopped' || reply.statusCode >= 400) throw (refusal = new Error('The request was refused, so its transaction is rolled back'))
        })
      } catch (error) {
        if (refusal === undefined) throw error
        if (error !== refusal) request.log.error({ err: error }, 'A rollback failed')
      }
    }
  }
}
