// Answers a request whose time is up while its handler runs on: for an `around` that throws, and for
// Fastify's `handlerTimeout`.

import type { Link } from '../../chain/link'
import type { Exchange } from '../../exchange'
import { presetErrorStatus } from '../../reply/head'
import { Stage } from '../../state/stage'
import { signalFor } from '../../routed'
import { tolerateSecondWriter } from '../../state/connection'
import { TimeLimits } from '../../state/time-limits'
import { consumeSenderContext } from '../async-context'
import { answerWithError } from '../way-back/hand-over'
import { watchStatus } from '../sending/late-status'
import { leaveArounds } from '../way-back/leave-around'
import { logLateError } from '../log'

/** An `around` has thrown while the inner part was still running. */
export function interrupt (exchange: Exchange, error: unknown, link: Link): void {
  const { answer, reply } = exchange
  const isOnItsWayBack = answer.held?.payload.isBody === false
  // A response that the handler writes by hand goes on.
  if ((answer.isUnanswered || isOnItsWayBack) && !reply.raw.headersSent) {
    answer.reopen()
    presetErrorStatus(reply, exchange.untapped, 500)
    answerAtOnce(exchange, error, link.outer)
  } else {
    logLateError(exchange, error, 'around', link)
    if (!reply.raw.writableEnded) signalFor(reply).fire(error)
  }
}

/** Fastify's `handlerTimeout` does nothing for a reply that the plugin keeps. */
export function keepHandlerTimeout (exchange: Exchange): void {
  if (exchange.route.handlerTimeout > 0) startTimer(exchange)
}

export function keepHandlerTimeoutForView (exchange: Exchange): void {
  if (exchange.answer.stage === Stage.Rendering) keepHandlerTimeout(exchange)
}

function startTimer (exchange: Exchange): void {
  useTimeLimits(exchange).startTimer(exchange.reply, exchange.route, error => {
    const { held, isKept } = exchange.answer
    if (!isKept) return
    answerAtOnce(exchange, error, held?.payload.isBody === false ? held.next : undefined)
    exchange.advance()
  })
}

/**
 * Answers with the error now, and passes it to the interceptors from `from` outward. The handler keeps running,
 * and no `around` is waited for.
 */
export function answerAtOnce (exchange: Exchange, error: unknown, from: Link | undefined): void {
  const { answer, work, reply } = exchange
  const hasFastifyAReply = answer.stage !== Stage.Open && !answer.isKept
  const sendError = (): void => {
    answerWithError(exchange, error, hasFastifyAReply ? undefined : from)
    exchange.advance()
  }
  useTimeLimits(exchange).error = exchange.ending.fail(error)
  consumeSenderContext(exchange)
  exchange.chain.stop()
  answer.reopen()
  tolerateSecondWriter(reply.raw, () => {
    work.stopExpectingSend()
    exchange.advance()
  })
  leaveArounds(exchange)
  if (work.maySend) {
    watchStatus(exchange)
    exchange.sender.runErrorPath(sendError)
  } else {
    sendError()
  }
  signalFor(reply).fire(error)
}

/**
 * Keeps time limits from answering the request, until another attempt begins. Returns `false`
 * if one has already answered.
 */
export function liftTimeLimits (exchange: Exchange): boolean {
  const isInTime = exchange.timeLimits?.error === undefined && !exchange.work.isGivenUp
  if (isInTime && exchange.answer.isKept) useTimeLimits(exchange).lift()
  return isInTime
}

function useTimeLimits (exchange: Exchange): TimeLimits {
  return (exchange.timeLimits ??= new TimeLimits())
}
