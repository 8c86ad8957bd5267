// Calls a `preHandle`, and acts on its verdict.

import { Forbidden, InvalidVerdict } from '../../../errors'
import { expectBoolean } from '../../../patterns/pattern'
import { isRefusal } from '../../../refuse'
import { Trait } from '../../../registry/entry'
import { isShortCircuit, type ShortCircuit } from '../../../short-circuit'
import { isError, kindOf } from '../../../values'
import { callbacksOf } from '../../chain/callbacks'
import { type Link, nameCallback } from '../../chain/link'
import { promiseOf, Thrown } from '../../chain/wait'
import type { Exchange } from '../../exchange'
import { presetErrorStatus } from '../../reply/head'
import { Context } from './context'
import { handOver, handOverJson, answerWithError, answerWith } from '../way-back/hand-over'
import { logLateError, traceStop } from '../log'
import { callOutward } from '../end/final-callbacks'

/** Stands for the verdict of an interceptor that its `when` has left out. */
const LEFT_OUT = Symbol('left out')

export function nextLink (exchange: Exchange): Link {
  const { chain } = exchange
  return { entry: chain.shift(), context: new Context(exchange), outer: chain.entered, around: undefined }
}

/** Returns the verdict, a promise of it, or what was thrown. */
export function callPreHandle ({ request, reply, chain, work }: Exchange, link: Link): unknown {
  const { entry, context } = link
  work.beginInner()
  try {
    if (entry.when !== undefined && !expectBoolean(entry.when(request, context.route), 'when', entry.name)) {
      return LEFT_OUT
    }
    chain.begin(link)
    const { preHandle } = callbacksOf(entry)
    const verdict: unknown = preHandle === undefined || preHandle.call(entry.interceptor, request, reply, context)
    return verdict === true || (promiseOf(verdict, reply) ?? verdict)
  } catch (error) {
    return new Thrown(error)
  }
}

/** Acts on what `preHandle` returned. Returns whether the request goes on. */
export function applyVerdict (exchange: Exchange, link: Link, verdict: unknown): boolean {
  const { chain, cleanup } = exchange
  exchange.work.endInner()
  if (verdict === true) {
    chain.push(link)
    // This `preHandle` has outlasted `completionTimeout`, and cleanup has run without it. It may have acquired
    // something, so it gets its `afterCompletion` now.
    if (cleanup !== undefined) {
      callOutward(exchange, { completion: cleanup.completion, next: { ...link, outer: undefined } })
    }
    return mayGoInside(exchange, link)
  }
  if (verdict === LEFT_OUT) return true
  if (verdict instanceof Thrown) reject(exchange, link, 'preHandle', verdict.error)
  else stop(exchange, link, verdict)
  return false
}

/** An interceptor has let the request through. It is stopped all the same if something has answered it meanwhile. */
export function mayGoInside (exchange: Exchange, link: Link): boolean {
  if (exchange.chain.isEntering && exchange.isOpen) return true
  stop(exchange, link, true)
  return false
}

function stop (exchange: Exchange, link: Link, verdict: unknown): void {
  const { reply, isOpen } = exchange
  exchange.chain.stop()
  traceStop(exchange.request, link.entry)
  if (verdict !== true && !isShortCircuit(verdict)) exchange.ending.stop(link.entry.name)
  if (isShortCircuit(verdict)) {
    if (isOpen) shortCircuit(exchange, link, verdict)
    else if (verdict.json === undefined) exchange.dropped.add(verdict.payload)
  } else if (isOpen && verdict !== reply && !reply.raw.headersSent) {
    if (isRefusal(verdict)) {
      refuse(exchange, verdict.error)
    } else if (verdict !== false) {
      return reject(exchange, link, 'preHandle', new InvalidVerdict(link.entry.name, kindOf(verdict)))
    } else if (reply.statusCode !== 200 || exchange.untapped.internals.hasStatus(reply)) {
      handOver(exchange, undefined, false)
    } else {
      refuse(exchange, new Forbidden())
    }
  }
  exchange.advance()
}

function shortCircuit (exchange: Exchange, link: Link, verdict: ShortCircuit): void {
  const { chain, request, reply, untapped: { internals } } = exchange
  const takesJson =
    !chain.has(Trait.Around | Trait.PostHandle) &&
    internals.contextOf(request).preSerialization === null &&
    !internals.hasSerializer(reply)
  let json: string | undefined
  let payload: unknown
  try {
    json = takesJson ? verdict.json?.() : undefined
    payload = json === undefined || chain.has(Trait.Completion) ? verdict.payload : undefined
  } catch (error) {
    return reject(exchange, link, 'preHandle', error)
  }
  chain.shortCircuit()
  if (json === undefined) answerWith(exchange, payload, isError(payload))
  else handOverJson(exchange, json, payload)
}

function refuse (exchange: Exchange, error: Error & { statusCode?: number }): void {
  const { statusCode = 0 } = error
  presetErrorStatus(exchange.reply, exchange.untapped, statusCode >= 400 && statusCode < 600 ? statusCode : 403)
  exchange.ending.refuse(error)
  handOver(exchange, error, true)
}

/** A callback has thrown on the way in. */
export function reject (exchange: Exchange, link: Link, callback: 'preHandle' | 'around', thrown: unknown): void {
  const { isOpen } = exchange
  const error = exchange.ending.fail(thrown, nameCallback(callback, link))
  exchange.chain.stop()
  traceStop(exchange.request, link.entry)
  if (isOpen) answerWithError(exchange, error, link.outer)
  else logLateError(exchange, error, callback, link)
  exchange.advance()
}
