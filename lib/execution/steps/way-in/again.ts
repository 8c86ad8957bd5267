// `next.again()`: undoes an attempt, and runs the inner `around`s and the handler once more.

import { CannotRunAgain } from '../../../errors'
import { type Around, AroundState } from '../../chain/around'
import type { Link } from '../../chain/link'
import type { Exchange } from '../../exchange'
import { Head } from '../../reply/head'
import type { Handler, RouteContext } from '../../reply/internals'
import { keepInside, consumeSenderContext } from '../async-context'
import { callAsFastify } from '../handler/call-handler'
import { withCarried } from '../carry'
import { answerAtOnce } from '../handler/time-limit'
import { wake } from '../sending/await-reply'

type EnterAround = (exchange: Exchange, link: Link, runInner: () => void) => void

/**
 * The first attempt's reply stays held until its handler has ended, so that a late `reply.send` of that
 * handler cannot reach the client.
 */
export async function again (exchange: Exchange, link: Link, around: Around, enterAround: EnterAround): Promise<void> {
  const { answer, work, reply, attempt } = exchange
  const { held } = answer
  const expect = (isPossible: boolean, reason: string): void => {
    if (!isPossible) throw new CannotRunAgain(link.entry.name, reason)
  }
  const isUnsent = (): boolean =>
    answer.held === held && held?.link === link && held.isWithAround && !reply.raw.headersSent && !around.isLeft
  expect(around.state === AroundState.Leaving, 'it is not between a next() that has settled and its own end')
  expect(attempt !== undefined, 'the request did not get to its handler')
  expect(isUnsent(), 'the request has been answered')

  const headAtLeave = held?.head ?? new Head(reply, exchange.untapped)
  while (work.maySend && !work.isGivenUp) {
    // The handler is at `await reply`, and that response will never be sent.
    if (work.isWaitingOnReply) wake(exchange)
    await work.handlerEnded()
  }
  expect(isUnsent(), 'the request has been answered')
  const timeout = exchange.timeLimits?.restore()
  const inner = around.goInside()
  if (timeout !== undefined) {
    answerAtOnce(exchange, timeout, link.outer)
  } else if (attempt !== undefined) {
    const arounds = exchange.chain.aroundsInside(link)
    answer.reopen()
    attempt.head.undoUntil(headAtLeave)
    for (const each of arounds.toReversed()) each.around?.headBefore?.undoUntil(each.around.headAtNext)
    exchange.untapped.internals.setContext(exchange.request, exchange.routeContext as RouteContext)
    exchange.ending.forgetFailure()
    consumeSenderContext(exchange)
    withCarried(exchange, () => { runAttempt(exchange, arounds, attempt.handler, enterAround) }, undefined)
  }
  exchange.advance()
  return inner
}

function runAttempt (exchange: Exchange, [link, ...inner]: Link[], handler: Handler, enterAround: EnterAround): void {
  if (!exchange.isOpen) return
  if (link === undefined) {
    keepInside(exchange)
    return callAsFastify(exchange, handler)
  }
  link.context.outcome = link.context.result = undefined
  enterAround(exchange, link, () => { runAttempt(exchange, inner, handler, enterAround) })
}
