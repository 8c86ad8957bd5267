// Calls, outward and one at a time, a callback that can change nothing: `afterConcurrentHandlingStarted` or
// `afterCompletion`.

import { Trait } from '../../../registry/entry'
import type { CompletionContext } from '../../../types'
import { callbacksOf } from '../../chain/callbacks'
import { type Link, nameCallback } from '../../chain/link'
import { promiseOf, Thrown, whenSettled } from '../../chain/wait'
import type { Exchange, Round } from '../../exchange'
import { Sender } from '../../state/sender'
import { inStores } from '../carry'

export function startConcurrentHandling (exchange: Exchange): void {
  if (exchange.chain.has(Trait.Concurrent)) notify(exchange, { completion: undefined, next: exchange.chain.entered })
}

/** Says whether the round has come to its end. Otherwise it goes on by itself, and reports its end as an event. */
export function notify (exchange: Exchange, round: Round): boolean {
  return inStores(exchange, callEach, round)
}

function callEach (exchange: Exchange, round: Round): boolean {
  const { sender } = exchange
  for (let link = round.next; link !== undefined; link = round.next) {
    // A link is passed before its call, which makes that call the only one.
    round.next = link.outer
    const outerSender = sender.enter(Sender.Callback)
    const promise = call(exchange, round, link)
    sender.leave(outerSender)
    if (promise !== undefined) {
      waitFor(exchange, round, link, promise)
      return false
    }
  }
  return true
}

function call (exchange: Exchange, round: Round, link: Link): Promise<unknown> | undefined {
  const { request, reply } = exchange
  const { entry, context } = link
  const { completion } = round
  const { afterCompletion, afterConcurrentHandlingStarted } = callbacksOf(entry)
  try {
    if (completion === undefined) {
      return promiseOf(afterConcurrentHandlingStarted?.call(entry.interceptor, request, reply, context), reply)
    }
    context.outcome = completion.outcome
    context.result = completion.result
    const ended = context as CompletionContext
    return promiseOf(afterCompletion?.call(entry.interceptor, request, reply, ended, completion.error), reply)
  } catch (error) {
    reply.log.error({ err: error }, failureOf(round, link))
    return undefined
  }
}

/** The end of a callback that `completionTimeout` has given up on resumes nothing. */
function waitFor (exchange: Exchange, round: Round, link: Link, promise: Promise<unknown>): void {
  const ticket = exchange.work.beginCallback()
  whenSettled(promise, end => {
    const isInTime = exchange.work.endCallback(ticket)
    if (end instanceof Thrown) exchange.reply.log.error({ err: end.error }, isInTime ? failureOf(round, link) : 'An interceptor failed after completionTimeout')
    if (isInTime && notify(exchange, round)) exchange.advance()
  })
}

function failureOf ({ completion }: Round, link: Link): string {
  return `${nameCallback(completion === undefined ? 'afterConcurrentHandlingStarted' : 'afterCompletion', link)} failed`
}
