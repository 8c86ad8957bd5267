import type { FastifyReply } from 'fastify'
import type { CompletionContext, Outcome } from '../../types'
import { isThenable } from '../../values'
import { type CurrentSender, Sender } from '../state/sender'
import { callbacksOf } from './callbacks'
import { type Link, nameCallback } from './link'
import { GIVEN_UP, type Steps } from './walk'

/** What every `afterCompletion` of a request is told. */
export interface Completion {
  readonly outcome: Outcome
  readonly error: unknown
  readonly result: unknown
}

/**
 * Calls, outward and one at a time, a callback that can change nothing: `afterCompletion`, or without a `completion`,
 * `afterConcurrentHandlingStarted`.
 */
export function * notify (from: Link | undefined, reply: FastifyReply, sender: CurrentSender, completion?: Completion): Steps {
  for (let link = from; link !== undefined; link = link.outer) {
    try {
      const returned = call(link, reply, sender, completion)
      // Only cleanup goes on once `completionTimeout` has given up.
      if (returned !== reply && isThenable(returned) && (yield returned) === GIVEN_UP && completion === undefined) return
    } catch (error) {
      reply.log.error({ err: error }, `${nameCallback(completion === undefined ? 'afterConcurrentHandlingStarted' : 'afterCompletion', link)} failed`)
    }
  }
}

function call ({ entry, context }: Link, reply: FastifyReply, sender: CurrentSender, completion: Completion | undefined): unknown {
  const { afterConcurrentHandlingStarted, afterCompletion } = callbacksOf(entry)
  const outerSender = sender.become(Sender.Callback)
  try {
    if (completion === undefined) return afterConcurrentHandlingStarted?.call(entry.interceptor, reply.request, reply, context)
    context.outcome = completion.outcome
    context.result = completion.result
    return afterCompletion?.call(entry.interceptor, reply.request, reply, context as CompletionContext, completion.error)
  } finally {
    sender.become(outerSender)
  }
}
