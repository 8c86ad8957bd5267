// Whether a handler may run again: for `retry`, and for a runner that calls `work` again.

import type { FastifyRequest } from 'fastify'
import { watchBody } from '../shared/read-body'
import type { Attempt } from './attempt'
import { attemptsOf } from './record'

/** Call it before the first attempt. The returned function says why another attempt would do harm, if it would. */
export function watchAttempts (request: FastifyRequest): () => string | undefined {
  const hasReadBody = watchBody(request)
  const outer = attemptsOf(request).map(attempt => ({ attempt, uses: attempt.uses }))
  const isInnerCommit = (attempt: Attempt): boolean =>
    attempt.status === 'committed' && attempt.mayHaveWritten && !outer.some(each => each.attempt === attempt)
  return () => {
    if (hasReadBody()) return "that has read the request's body from a stream, as the next one would not get it"
    if (outer.some(({ attempt, uses }) => attempt.status !== 'rolled back' && attempt.uses > uses)) {
      return 'that has used the transaction around it. List retry first, before transaction, so that each attempt gets its own'
    }
    return attemptsOf(request).some(isInnerCommit) ? 'whose transaction was committed' : undefined
  }
}
