// Calls, outward and one at a time, a callback that can change nothing:
// `afterConcurrentHandlingStarted` or `afterCompletion`.

import { Trait } from '../../../registry/entry'
import type { CompletionContext } from '../../../types'
import { callbacksOf } from '../../chain/callbacks'
import { type Link, nameCallback } from '../../chain/link'
import { promiseOf, Thrown, whenSettled } from '../../chain/wait'
import type { Exchange, CallbackRound } from '../../exchange'
import { Sender } from '../../state/sender'
import { withCarried } from '../carry'

export function startConcurrentHandling (exchange: Exchange): void {
  if (exchange.chain.has(Trait.Concurrent)) {
    callOutward(exchange, { completion: undefined, next: exchange.chain.entered })
  }
}

/**
 * Returns `true` if every callback has ended. If one is async, the round goes on by itself and
 * calls `advance` at its end.
 */
export function callOutward (exchange: Exchange, round: CallbackRound): boolean {
  return withCarried(exchange, callEach, round)
}

function callEach (exchange: Exchange, round: CallbackRound): boolean {
  const { sender } = exchange
  for (let link = round.next; link !== undefined; link = round.next) {
    // Move on before the call, so that no callback is ever called twice.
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

function call (exchange: Exchange, round: CallbackRound, link: Link): Promise<unknown> | undefined {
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

/** Goes on when the async callback ends, unless `completionTimeout` has gone on without it. */
function waitFor (exchange: Exchange, round: CallbackRound, link: Link, promise: Promise<unknown>): void {
  const ticket = exchange.work.beginCallback()
  whenSettled(promise, end => {
    const isInTime = exchange.work.endCallback(ticket)
    if (end instanceof Thrown) exchange.reply.log.error({ err: end.error }, isInTime ? failureOf(round, link) : 'An interceptor failed after completionTimeout')
    if (isInTime && callOutward(exchange, round)) exchange.advance()
  })
}

function failureOf ({ completion }: CallbackRound, link: Link): string {
  return `${nameCallback(completion === undefined ? 'afterConcurrentHandlingStarted' : 'afterCompletion', link)} failed`
}
