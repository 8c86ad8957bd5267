import { turn } from './trace'

/** A spy with an `around` that records `a.in`, then `a.out` or `a.out:<error>`. It waits on both sides, as a transaction does. */
export function scope (trace, name, { commit, rollback, ...own } = {}) {
  return trace.spy(name, {
    ...own,
    async around (request, reply, context, next) {
      await turn()
      trace.push(`${name}.in`)
      try {
        await next()
      } catch (error) {
        trace.push(`${name}.out:${error.code ?? error.message}`)
        await rollback?.()
        throw error
      }
      await turn()
      trace.push(`${name}.out`)
      await commit?.()
    }
  })
}
