// Returns the held reply to one callback on the way back: an `around`, a `postHandle`, a
// `resolveException` or a `beforeSend`.

import type { CompletionContext } from '../../../types'
import { isAsyncFunction } from '../../../values'
import { callbacksOf } from '../../chain/callbacks'
import type { Link } from '../../chain/link'
import { promiseOf, Thrown, whenSettled } from '../../chain/wait'
import type { Exchange } from '../../exchange'
import type { HeldReply } from '../../state/held-reply'
import { Sender } from '../../state/sender'
import { extendHandlerTrace } from '../handler/handler-trace'
import { watchStatus } from '../sending/late-status'
import { leaveAround } from './leave-around'
import { logLateError } from '../log'
import { decideDeferred } from '../sending/second-reply'
import { keepHandlerTimeout } from '../handler/time-limit'

export function outOfAround (exchange: Exchange, held: HeldReply, link: Link): void {
  const { payload } = held
  held.handToAround(link)
  leaveAround(exchange, link, payload.error, payload.isFailure ? undefined : payload.value)
  if (!held.isBusy) return
  if (isPayloadAtRisk(exchange, held)) payload.keepCopy()
  pause(exchange, held)
}

/** Returns what the link's callback has returned, a promise of that, or what it has thrown. */
export function callBack (exchange: Exchange, held: HeldReply, link: Link): unknown {
  const { request, reply, sender } = exchange
  const { entry, context } = link
  const callback = held.callbackOf(callbacksOf(entry))
  if (callback === undefined) {
    held.pass(link)
    return undefined
  }
  held.handToCallback(link)
  // After `reply.send(list); list.length = 0`, plain Fastify has sent the full list. So let the caller finish before an
  // async `postHandle` starts, and keep a copy meanwhile.
  if (isPayloadAtRisk(exchange, held) && !sender.hasCallerRun && isAsyncFunction(entry.postHandle)) {
    held.payload.keepCopy()
    return Promise.resolve()
  }

  held.pass(link)
  if (held.payload.isBody) context.outcome = exchange.outcomeSoFar
  if (held.payload.isFailure) watchStatus(exchange)
  const outerSender = sender.enter(Sender.Callback)
  let end: unknown
  try {
    const returned = callback.call(entry.interceptor, request, reply, context as CompletionContext, held.payload.value)
    end = promiseOf(returned, reply) ?? returned
  } catch (error) {
    end = new Thrown(error)
  }
  sender.leave(outerSender)
  return end
}

/** Calls `goOn` once the async callback has ended. */
export function waitFor (
  exchange: Exchange, held: HeldReply, promise: Promise<unknown>, goOn: (exchange: Exchange, held: HeldReply) => void
): void {
  pause(exchange, held)
  held.beginWait()
  const ticket = exchange.work.beginCallback()
  whenSettled(promise, end => {
    held.endWait()
    exchange.work.endCallback(ticket)
    if (exchange.answer.held === held) resume(exchange, held)
    onCallbackEnd(exchange, held, end)
    goOn(exchange, held)
  })
}

/** `end` is what the callback has returned or thrown. */
export function onCallbackEnd (exchange: Exchange, held: HeldReply, end: unknown): void {
  if (exchange.answer.held !== held) {
    const { callbackName, link } = held
    if (end instanceof Thrown) logLateError(exchange, exchange.ending.fail(end.error), callbackName, link as Link)
    else exchange.dropped.add(end)
    return
  }
  if (end instanceof Thrown) held.fail(end.error)
  else if (end !== undefined) held.applyReturned(end)
  if (held.expectsSend) pause(exchange, held)
}

/** Whether the caller of `send` could still change the held payload. */
function isPayloadAtRisk ({ sender }: Exchange, { payload }: HeldReply): boolean {
  return sender.wasCalled && payload.canBeCopied
}

/** The way back is about to wait for a callback, and others get to run. */
function pause (exchange: Exchange, held: HeldReply): void {
  const { isFailure } = held.payload
  held.remember(exchange.sender.wasCalled || isFailure)
  exchange.sender.letCallerRun()
  keepHandlerTimeout(exchange)
  if (isFailure) extendHandlerTrace(exchange)
}

/** The callback that was waited for has ended. */
export function resume (exchange: Exchange, held: HeldReply): void {
  const { undecided } = exchange.answer
  if (undecided !== undefined) decideDeferred(exchange, held, undecided.isFromCallback)
  held.payload.checkCopy()
}
