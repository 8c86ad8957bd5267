// Carries out what second-reply-rules.ts decides for a `reply.send` on a request that already has a reply.

import type { Exchange } from '../../exchange'
import type { HeldReply } from '../../state/held-reply'
import { actionForSecondReply, isRefusalAfterSuccess, Action } from './second-reply-rules'
import { Stage } from '../../state/stage'
import type { SecondReply } from '../../state/answer'
import { tolerateSecondWriter } from '../../state/connection'
import { afterThisTurn, Sender } from '../../state/sender'
import { isHandlerTimeout } from '../../state/signal'
import { setStatus } from '../../reply/watched-status'
import { callFastifysSend, deliver } from '../way-back/deliver'
import { rankOf, consumeIntendedStatus } from './late-status'

/**
 * How many milliseconds a second reply waits for the first to go out. It waits longer if it would
 * turn a refusal into a success.
 */
const PAUSE = 100
const PAUSE_BEFORE_LIFTING = 1000

/**
 * In plain Fastify, `reply.send(x); reply.code(201)` sends a 200. So undo what the caller does to the held reply until
 * it returns or reaches an `await`.
 */
export function beginSendersRun (exchange: Exchange): void {
  exchange.sender.beginRun(() => {
    exchange.answer.held?.restore()
    exchange.advance()
  })
}

export function decide (exchange: Exchange, sender: Sender, isError: boolean, status: number): Action {
  const { answer, reply } = exchange
  if (answer.held?.expectsSend === true) return Action.Replace
  // Fastify refuses it, and says so in its own words.
  if (exchange.untapped.isSent.call(reply)) return Action.Send
  // An error that an error handler has passed on goes through no `onError` hook.
  const stage = answer.stage === Stage.Erring && answer.hasAsked ? Stage.Sending : answer.stage
  return actionForSecondReply({
    stage,
    sender,
    isError,
    first: exchange.sentStatus,
    second: status,
    isHandlerLate: exchange.sender.hasErrorPath
  })
}

export function handleSecondReply (exchange: Exchange, payload: unknown, isError: boolean, sender: Sender): void {
  const { answer, reply, work, ending } = exchange
  if (!isError && hasAroundTimedOut(exchange) && exchange.untapped.isSent.call(reply)) {
    work.stopExpectingSend()
    return exchange.dropped.add(payload)
  }
  const meant = sender === Sender.Unknown ? consumeIntendedStatus(exchange) : reply.raw.statusCode
  // A handler sends a 403, forgets to return, and sends a 200 while an async `onSend` hook has the first. That looks
  // like the hook's own reply, so the 403 keeps its status.
  const wouldLiftRefusal = rankOf(meant) < rankOf(reply.raw.statusCode) && !answer.isKept && !answer.isAsking
  const status = wouldLiftRefusal ? reply.raw.statusCode : meant
  const verdict = decide(exchange, sender, isError, status)
  const isFromHandler = verdict === Action.Drop ? sender !== Sender.Fastify : exchange.untapped.isSent.call(reply)
  if (isFromHandler) work.stopExpectingSend()
  switch (verdict) {
    case Action.Drop: return drop(exchange, payload, isError, sender)
    case Action.Replace: return replace(exchange, answer.held as HeldReply, { payload, isError, status })
    case Action.DecideLater: return decideLater(exchange, answer.held as HeldReply, { payload, isError, status })
    case Action.Wait: return wait(exchange, { payload, isError, status }, meant !== reply.raw.statusCode)
    case Action.Send:
      // Fastify's error for a body that the client cut off is no failure.
      if (isError && (ending.outcome !== 'aborted' || work.hasHandlerStarted)) ending.fail(payload)
      // The first reply may still be in an async `onSend` hook, and be written after this one.
      if (sender === Sender.Unknown && answer.isGoingOut && !isFromHandler) tolerateSecondWriter(reply.raw)
      setStatus(reply.raw, status)
      callFastifysSend(exchange, payload, isError)
      if (exchange.sender.is(Sender.Unknown) && answer.isKept) beginSendersRun(exchange)
  }
}

/**
 * The handler's result is then late, and the handler has made no mistake that would deserve a warning. After Fastify's
 * own `handlerTimeout`, the log stays as it is without the plugin.
 */
function hasAroundTimedOut ({ timeLimits }: Exchange): boolean {
  return timeLimits?.error !== undefined && !isHandlerTimeout(timeLimits.error)
}

function replace (exchange: Exchange, held: HeldReply, { payload, isError, status }: SecondReply): void {
  if (!held.maySend) return drop(exchange, payload, isError, Sender.Callback)
  setStatus(exchange.reply.raw, status)
  held.applySent(payload, isError)
}

/**
 * The reply is an async `postHandle`'s if the handler has ended or waits on `reply`, and that callback ends in this
 * same turn. Otherwise the handler forgot to return.
 */
function decideLater (exchange: Exchange, held: HeldReply, sent: SecondReply): void {
  const { answer, work, sender } = exchange
  if (answer.undecided !== undefined) return exchange.dropped.add(sent.payload)
  const second = answer.putOff(sent)
  // An async handler that has just returned is noticed one microtask later.
  queueMicrotask(() => {
    const hasHandlerEnded = !work.isInnerRunning && !sender.isCallersTurn
    second.isFromCallback = work.isWaitingOnReply || hasHandlerEnded
  })
  afterThisTurn(() => { if (answer.undecided === second) decideDeferred(exchange, held) })
}

export function decideDeferred (exchange: Exchange, held: HeldReply, isFromCallback = false): void {
  const second = exchange.answer.consumeUndecided() as SecondReply
  const { payload, isError, status } = second
  const isRefusal = !held.payload.isFailure && isRefusalAfterSuccess(held.status, status, isError)
  if (isFromCallback || isRefusal) replace(exchange, held, second)
  else drop(exchange, payload, isError, Sender.Unknown)
}

/**
 * A handler that forgot to return sends twice. If the first reply goes out in time, discard the second. Otherwise an
 * `onSend` hook has sent this one in place of the first, and will never call `done`.
 */
function wait (exchange: Exchange, sent: SecondReply, wasDenied: boolean): void {
  const { answer, work, sender, reply: { raw } } = exchange
  if (answer.undecided !== undefined) {
    // One of the two is the handler's.
    work.stopExpectingSend()
    return drop(exchange, sent.payload, false, Sender.Unknown)
  }
  const second = answer.putOff(sent)
  const pause = keepRefusal(exchange) || wasDenied ? PAUSE_BEFORE_LIFTING : PAUSE
  let waited = 0
  second.timer = setTimeout(() => {
    dropSecondIfFirstIsOut(exchange)
    // An error handler that is still at work is about to answer, and a reply that the plugin holds is about to go on.
    const isFirstOnItsWay = answer.stage === Stage.Asking || answer.isKept
    if (isFirstOnItsWay && (waited += pause) < exchange.route.completionTimeout) {
      second.timer?.refresh()
      return
    }
    if (answer.consumeUndecided() === undefined) return exchange.advance()
    tolerateSecondWriter(raw)
    // After a time limit, a 2xx from an unknown sender may be the handler's late result, which
    // must not go out as a success.
    const mayBeLateSuccess = sender.hasErrorPath && !work.isInnerRunning && second.status < 300
    setStatus(raw, mayBeLateSuccess ? 503 : second.status)
    deliver(exchange, second.payload, false)
    exchange.advance()
  }, pause)
}

export function dropSecondIfFirstIsOut (exchange: Exchange): void {
  const { answer } = exchange
  if (answer.undecided?.timer === undefined || !exchange.reply.raw.headersSent) return
  exchange.work.stopExpectingSend()
  drop(exchange, answer.consumeUndecided()?.payload, false, Sender.Unknown)
}

/**
 * Puts back the status of a refusal that a second sender has changed to a success, and returns whether it did. Other
 * changes stay, because a hook may have made them.
 */
function keepRefusal ({ reply: { raw }, sentStatus }: Exchange): boolean {
  const isLifted = sentStatus >= 300 && raw.statusCode < 300 && !raw.headersSent
  if (isLifted) setStatus(raw, sentStatus)
  return isLifted
}

/** Drops a second reply, and undoes the status and headers that came with it. */
function drop (exchange: Exchange, payload: unknown, isError: boolean, sender: Sender): void {
  const { answer, reply: { raw, log } } = exchange
  const { held } = answer
  // Fastify sends this for any async handler that returns nothing.
  const isEmpty = payload === undefined && !isError
  if (held !== undefined) {
    if (!isEmpty || raw.statusCode !== held.status) held.restore()
  } else if (sender === Sender.Handler && !raw.headersSent) {
    // No hook can have run since the first `send` returned.
    setStatus(raw, exchange.sentStatus)
  } else if (!isEmpty) {
    keepRefusal(exchange)
  }

  if (isError) return log.error({ err: exchange.ending.fail(payload) }, 'An error came after the reply was sent')
  if (isEmpty) return
  exchange.dropped.add(payload)
  // While the error handler's page is rendered, a second reply is more likely that error handler's.
  if (hasAroundTimedOut(exchange) && (sender === Sender.Result || answer.stage !== Stage.Rendering)) return
  const isForError = held?.payload.isFailure ?? answer.hasErred
  log.warn(`A second reply was dropped. ${isForError ? "To answer in an error's place, use resolveException" : 'To replace the payload in postHandle, return the new one'}`)
}
