import type { FastifyReply } from 'fastify'
import { Forbidden, InvalidVerdict } from '../errors'
import { expectBoolean } from '../patterns/pattern'
import type { Entry } from '../registry/entry'
import { isThenable, kindOf } from '../values'
import { AroundFrame } from './around'
import { Context, type Done, type Exchange, Handler, type Link, Phase, proceed } from './exchange'
import { traceStop } from './trace'
import { type Sequel, wait } from './wait'

/** Runs the `preHandle`s of one hook, and calls `done` only if they all let the request through. */
export function runPreHandles (exchange: Exchange, done: Done): void {
  exchange.phase = Phase.Intercepting
  exchange.resume = done
  goForward(exchange)
  exchange.advance(exchange)
}

/** The verdict of an interceptor whose `when` said no. */
const LEFT_OUT = Symbol('left out')

function goForward (exchange: Exchange): void {
  const { request, reply, chain, early } = exchange
  while (exchange.cursor < chain.length) {
    const entry = chain[exchange.cursor] as Entry
    if (early && entry.hook !== 'onRequest') break
    exchange.cursor++

    const link: Link = { entry, context: new Context(exchange.info.route), around: undefined, outer: exchange.entered }
    let verdict: unknown
    exchange.busy++
    try {
      if (entry.when !== undefined && !expectBoolean(entry.when(request), 'when', entry.name)) verdict = LEFT_OUT
      else verdict = entry.preHandle === undefined || entry.preHandle.call(entry.interceptor, request, reply, link.context)
    } catch (error) {
      exchange.busy--
      return reject(exchange, link, error)
    }
    exchange.busy--

    if (verdict === LEFT_OUT) continue
    if (verdict !== true && verdict !== reply && isThenable(verdict)) {
      if (exchange.outerScope === undefined) exchange.keepScope()
      return wait(exchange, verdict, VERDICT, link)
    }
    if (!judge(exchange, link, verdict)) return
  }
  letThrough(exchange)
}

const VERDICT: Sequel<Link> = {
  onValue (exchange, link, verdict) {
    if (judge(exchange, link, verdict)) goForward(exchange)
  },
  onError: reject,
  // It has acquired whatever it acquires, so it is owed its cleanup however late.
  onLate (exchange, link, verdict) {
    if (verdict !== true) return
    link.outer = exchange.entered
    exchange.entered = link
    exchange.advance(exchange)
  }
}

/** Acts on what a `preHandle` returned, and says whether the caller goes on to the next one. */
function judge (exchange: Exchange, link: Link, verdict: unknown): boolean {
  const { entry } = link
  const open = isOpen(exchange)
  if (verdict !== true) {
    stop(exchange, entry)
    if (open) answer(exchange, entry, verdict)
    return false
  }

  exchange.entered = exchange.toLeave = link
  if (!open) stop(exchange, entry)
  else if (entry.around === undefined) return true
  else enterAround(exchange, link)
  return false
}

function enterAround (exchange: Exchange, link: Link): void {
  link.around = new AroundFrame(exchange, link)
  link.around.enter(() => {
    if (isOpen(exchange)) goForward(exchange)
    else stop(exchange, link.entry)
  })
}

/** Whether nothing has answered the request yet. `reply.sent` alone is false behind an async `onSend` hook. */
function isOpen (exchange: Exchange): boolean {
  return exchange.phase === Phase.Intercepting && !exchange.reply.raw.writableEnded && !wasDiverted(exchange)
}

/** Whether `reply.callNotFound()` has taken the request away from its route. */
export function wasDiverted ({ request, foundAtFirst }: Exchange): boolean {
  return foundAtFirst && request.is404
}

function stop (exchange: Exchange, entry: Entry): void {
  exchange.keepScope()
  if (exchange.phase === Phase.Intercepting) exchange.phase = exchange.reply.sent ? Phase.Sent : Phase.Answering
  traceStop(exchange, entry)
}

function answer (exchange: Exchange, entry: Entry, verdict: unknown): void {
  const { reply } = exchange
  // It sends later, as `reply.sendFile()` does, or it is writing to `reply.raw`.
  if (verdict === reply || exchange.answerPromised || reply.raw.headersSent) return
  if (verdict !== false) return exchange.resume(exchange.fail(new InvalidVerdict(entry.name, kindOf(verdict))))

  if (hasStatus(reply)) {
    reply.send()
  } else {
    exchange.errorsExpected = true
    reply.code(403)
    exchange.resume(new Forbidden())
  }
}

function reject (exchange: Exchange, { entry }: Link, thrown: unknown): void {
  const open = isOpen(exchange)
  const error = exchange.fail(thrown, `preHandle of interceptor "${entry.name}"`)
  stop(exchange, entry)
  if (open) exchange.resume(error)
  else exchange.logError(error, `preHandle of interceptor "${entry.name}" failed after the request was answered`)
}

function letThrough (exchange: Exchange): void {
  exchange.keepScope()
  if (exchange.early) {
    exchange.early = false
    exchange.phase = Phase.Approaching
  } else {
    exchange.phase = Phase.Handling
    exchange.admitted = true
    if (!exchange.watched) exchange.handler = Handler.Running
  }
  proceed(exchange.resume)
}

/** A status of 200 looks like none. Only `redirect()` tells them apart, by keeping a status that was set. */
function hasStatus (reply: FastifyReply): boolean {
  if (reply.statusCode !== 200) return true
  let chosen = 0
  const probe: FastifyReply = Object.assign(Object.create(reply) as FastifyReply, {
    header: () => probe,
    send: () => probe,
    code: (status: number) => {
      chosen = status
      return probe
    }
  })
  probe.redirect('/')
  return chosen === 200
}
