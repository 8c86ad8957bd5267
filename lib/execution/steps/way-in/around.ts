// Calls an `around`, gives it its `next`, and acts on its end.

import { NextCalledTwice, NextNotCalled } from '../../../errors'
import type { Next } from '../../../types'
import { Around, AroundState, ignorable, warnOfDroppedValue } from '../../chain/around'
import { callbacksOf } from '../../chain/callbacks'
import { type Link, nameCallback } from '../../chain/link'
import { promiseOf, Thrown, whenSettled } from '../../chain/wait'
import type { Exchange } from '../../exchange'
import { Head } from '../../reply/head'
import { again } from './again'
import { keepOutside } from '../async-context'
import { withCarried } from '../carry'
import { logLateError } from '../log'
import { resume } from '../way-back/way-back'
import { reject } from './pre-handle'
import { interrupt } from '../handler/time-limit'

/** `runInner` goes on from there, in the async context of whoever calls `next`. */
export function enterAround (exchange: Exchange, link: Link, runInner: () => void): void {
  const { request, reply } = exchange
  const { entry, context } = link
  // Only an `around` inside another one can be part of an attempt that is undone.
  const isNested = exchange.chain.innermostAround !== undefined
  if (exchange.hasCleanup && !isNested) keepOutside(exchange)
  const around = link.around = new Around(isNested ? new Head(reply, exchange.untapped) : undefined)
  const next = (): Promise<void> => onNext(exchange, link, around, runInner)
  const nextAgain = (): Promise<void> => ignorable(again(exchange, link, around, enterAround))
  next.again = nextAgain

  let promise: Promise<unknown> | undefined
  exchange.work.beginInner()
  try {
    promise = promiseOf(
      callbacksOf(entry).around?.call(entry.interceptor, request, reply, context, next satisfies Next),
      reply
    )
  } catch (error) {
    return onAroundEnd(exchange, link, around, new Thrown(error))
  }
  if (promise === undefined) onAroundEnd(exchange, link, around, undefined)
  else whenSettled(promise, end => { onAroundEnd(exchange, link, around, end) })
}

function onNext (exchange: Exchange, link: Link, around: Around, runInner: () => void): Promise<void> {
  const { work } = exchange
  if (around.hasCalledNext) {
    const error = new NextCalledTwice(link.entry.name)
    around.give(error)
    onErrorAfterNext(exchange, link, around.state, error)
    return ignorable(Promise.reject(error))
  }
  if (around.isLeft || work.isGivenUp) return ignorable(Promise.reject(exchange.ending.error))
  if (around.headBefore !== undefined) around.headAtNext = new Head(exchange.reply, exchange.untapped)
  const inner = around.goInside()
  work.endInner()
  withCarried(exchange, runInner, undefined)
  exchange.advance()
  return inner
}

/** `end` is what the `around` resolved to, or what it threw. */
function onAroundEnd (exchange: Exchange, link: Link, around: Around, end: unknown): void {
  const { answer: { held }, work } = exchange
  const { state } = around
  const thrown = end instanceof Thrown ? end : undefined
  if (end !== undefined && thrown === undefined) warnOfDroppedValue(end, link.entry, exchange.request.log)
  around.end()
  if (held?.link === link && held.isWithAround) resume(exchange, held)
  if (state === AroundState.Entering) {
    work.endInner()
    if (!work.isGivenUp) {
      reject(exchange, link, 'around', thrown === undefined ? new NextNotCalled(link.entry.name) : thrown.error)
    }
  } else if (thrown !== undefined && !around.wasGiven(thrown.error)) {
    onErrorAfterNext(exchange, link, state, thrown.error)
  }
  exchange.advance()
}

function onErrorAfterNext (exchange: Exchange, link: Link, state: AroundState, thrown: unknown): void {
  const { answer: { held }, timeLimits, request: { log } } = exchange
  const name = nameCallback('around', link)
  if (state === AroundState.Inside && timeLimits?.areLifted === true) {
    timeLimits.putOff(thrown)
    return log.warn({ err: thrown }, `${name} gave up after a commit had begun, which decides the answer`)
  }
  const error = exchange.ending.fail(thrown, name)
  if (state === AroundState.Inside) interrupt(exchange, error, link)
  else if (held?.link !== link || !held.isWithAround) logLateError(exchange, error, 'around', link)
  else if (!held.payload.isFailure) held.fail(error)
  else log.error({ err: error }, `${name} failed after the inner part had. The inner error stands; to replace it, use resolveException`)
}
