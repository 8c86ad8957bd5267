// Deals with a `reply.send` for a request that has a reply already.

import type { Exchange } from '../../exchange'
import type { HeldReply } from '../../state/held-reply'
import { decideSecondSend, overtakes, Verdict } from '../../state/second-send'
import { Stage } from '../../state/stage'
import type { SecondReply } from '../../state/answer'
import { tolerateSecondWriter } from '../../state/connection'
import { afterThisTurn, Sender } from '../../state/sender'
import { setStatus } from '../../reply/watched-status'
import { callFastifysSend, deliver } from '../way-back/deliver'
import { rankOf, takeMeantStatus } from './late-status'

/**
 * How long a second reply gives the first to go out, in milliseconds. One that would lift a refusal gives it longer.
 */
const PAUSE = 100
const PAUSE_BEFORE_LIFTING = 1000

/**
 * What the caller of `send` does to a held reply in the rest of its synchronous run comes too late, as in plain
 * Fastify.
 */
export function beginSendersRun (exchange: Exchange): void {
  exchange.sender.beginRun(() => {
    exchange.answer.held?.restore()
    exchange.advance()
  })
}

export function decide (exchange: Exchange, sender: Sender, isError: boolean, status: number): Verdict {
  const { answer, reply } = exchange
  if (answer.held?.expectsSend === true) return Verdict.Replace
  // Fastify refuses it, and says so in its own words.
  if (exchange.untapped.isSent.call(reply)) return Verdict.Send
  // An error that an error handler has passed on goes through no `onError` hook.
  const stage = answer.stage === Stage.Erring && answer.hasAsked ? Stage.Sending : answer.stage
  return decideSecondSend({
    stage,
    sender,
    isError,
    first: exchange.sentStatus,
    second: status,
    isHandlerLate: exchange.sender.hasErrorPath
  })
}

export function takeSecond (exchange: Exchange, payload: unknown, isError: boolean, sender: Sender): void {
  const { answer, reply, work, ending } = exchange
  const meant = sender === Sender.Unknown ? takeMeantStatus(exchange) : reply.raw.statusCode
  // Behind Fastify's hooks it cannot be told whose reply this is while the handler runs, so a refusal keeps its status.
  const wouldLiftRefusal = rankOf(meant) < rankOf(reply.raw.statusCode) && !answer.isKept && !answer.isAsking
  const status = wouldLiftRefusal ? reply.raw.statusCode : meant
  const verdict = decide(exchange, sender, isError, status)
  const isFromHandler = verdict === Verdict.Drop ? sender !== Sender.Fastify : exchange.untapped.isSent.call(reply)
  if (isFromHandler) work.stopExpectingSend()
  switch (verdict) {
    case Verdict.Drop: return drop(exchange, payload, isError, sender)
    case Verdict.Replace: return replace(exchange, answer.held as HeldReply, { payload, isError, status })
    case Verdict.Doubt: return doubt(exchange, answer.held as HeldReply, { payload, isError, status })
    case Verdict.Wait: return wait(exchange, { payload, isError, status }, meant !== reply.raw.statusCode)
    case Verdict.Send:
      // Fastify's error for a body that the client cut off is no failure.
      if (isError && (ending.outcome !== 'aborted' || work.hasHandlerStarted)) ending.fail(payload)
      // The first may be in an async hook still, and come out of it later.
      if (sender === Sender.Unknown && answer.isGoingOut && !isFromHandler) tolerateSecondWriter(reply.raw)
      setStatus(reply.raw, status)
      callFastifysSend(exchange, payload, isError)
      if (exchange.sender.is(Sender.Unknown) && answer.isKept) beginSendersRun(exchange)
  }
}

function replace (exchange: Exchange, held: HeldReply, { payload, isError, status }: SecondReply): void {
  if (!held.maySend) return drop(exchange, payload, isError, Sender.Callback)
  setStatus(exchange.reply.raw, status)
  held.takeSent(payload, isError)
}

/** It is the async callback's if the handler has ended or waits on `reply`, and the callback ends in the same turn. */
function doubt (exchange: Exchange, held: HeldReply, sent: SecondReply): void {
  const { answer, work, sender } = exchange
  if (answer.undecided !== undefined) return exchange.dropped.add(sent.payload)
  const second = answer.putOff(sent)
  // One microtask shows a handler that had ended before this call, and not yet one that ends after it.
  queueMicrotask(() => {
    const hasHandlerEnded = !work.isInnerRunning && !sender.isCallersTurn
    second.isFromCallback = work.isWaitingOnReply || hasHandlerEnded
  })
  afterThisTurn(() => { if (answer.undecided === second) endDoubt(exchange, held) })
}

export function endDoubt (exchange: Exchange, held: HeldReply, isFromCallback = false): void {
  const second = exchange.answer.takeUndecided() as SecondReply
  const { payload, isError, status } = second
  const doesOvertake = !held.payload.isFailure && overtakes(held.status, status, isError)
  if (isFromCallback || doesOvertake) replace(exchange, held, second)
  else drop(exchange, payload, isError, Sender.Unknown)
}

/**
 * It is a stray one of the handler's if the first goes out. Otherwise whoever had the first has sent this in its place.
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
    if (answer.takeUndecided() === undefined) return exchange.advance()
    tolerateSecondWriter(raw)
    // After a time limit it may be the handler's late success, unless the handler is still at work.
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
  drop(exchange, answer.takeUndecided()?.payload, false, Sender.Unknown)
}

/**
 * Puts back the status of a refusal that a second sender has lifted, and says whether there was one. Any other change
 * may be a hook's.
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
  const isForError = held?.payload.isFailure ?? answer.hasErred
  log.warn(`A second reply was dropped. ${isForError ? "To answer in an error's place, use resolveException" : 'To replace the payload in postHandle, return the new one'}`)
}
