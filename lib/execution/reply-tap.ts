import type { FastifyReply } from 'fastify'
import { isObject } from '../values'
import { advance, listenToHandler } from './advance'
import { startConcurrentHandling } from './concurrent'
import { type Exchange, exchangeOf, Handler, Phase } from './exchange'
import { dropPayload, guardStream, replacePayload, Result } from './held-reply'
import { payloadKindOf } from './payload'
import { shieldHandler } from './shield'

// Hooks alone cannot tell that a reply was sent: another plugin's async hook may be holding it, a hijack runs none,
// and `reply.then` never settles once the client has left. So an intercepted reply gets these methods of its own,
// which note the call and pass it on.

export interface ReplyMethods {
  send: (this: FastifyReply, payload?: unknown) => FastifyReply
  hijack: (this: FastifyReply) => FastifyReply
  then: (this: FastifyReply, fulfilled: () => void, rejected: (error: Error) => void) => void
  header: (this: FastifyReply, key: string, value: unknown) => FastifyReply
  type: (this: FastifyReply, type: string) => FastifyReply
}

type Tapped = Exchange & { original: ReplyMethods }

export function tapReply (exchange: Exchange): void {
  const reply = exchange.reply as ReplyMethods
  exchange.original = { send: reply.send, hijack: reply.hijack, then: reply.then, header: reply.header, type: reply.type }
  reply.send = send
  reply.hijack = hijack
  reply.then = then
  reply.header = header
  reply.type = type
}

function tapped (reply: FastifyReply): Tapped {
  return exchangeOf(reply.request) as Tapped
}

function send (this: FastifyReply, payload?: unknown): FastifyReply {
  const exchange = tapped(this)
  if (!noteSend(exchange, payload)) return this
  const nested = exchange.sending
  exchange.sending = true
  try {
    return exchange.original.send.call(this, payload)
  } finally {
    exchange.sending = nested
    advance(exchange)
  }
}

/** Moves the exchange on for a call of `send`, and says whether Fastify gets the call. */
function noteSend (exchange: Exchange, payload: unknown): boolean {
  if (exchange.phase !== Phase.Handling || payload instanceof Error) return noteOtherSend(exchange, payload)
  if (!exchange.interrupted) endHandler(exchange)
  noteResult(exchange, payload)
  return true
}

/** Anything but the handler's result. */
function noteOtherSend (exchange: Exchange, payload: unknown): boolean {
  const { phase, reply, result } = exchange
  if (phase === Phase.Completing) return true
  if (payload instanceof Error && isHandlerTimeout(payload)) {
    exchange.interrupted = true
    return noteAnswer(exchange, payload)
  }

  switch (phase) {
    case Phase.Handling:
      if (!exchange.interrupted) endHandler(exchange)
      return noteAnswer(exchange, payload)
    case Phase.Replied:
    case Phase.Released:
      // An error, or a hook that answers in its own way, takes the place of the handler's reply.
      if (payload instanceof Error || reply.statusCode !== result?.latestStatus) return noteAnswer(exchange, payload)
      return dropDuplicate(exchange, payload)
    case Phase.Holding:
      return noteSendWhileHeld(exchange, payload)
    case Phase.Sent:
      return noteLateSend(exchange, payload)
    default:
      return noteAnswer(exchange, payload)
  }
}

/** A `postHandle` that sends means to replace the reply. */
function noteSendWhileHeld (exchange: Exchange, payload: unknown): false {
  const { statusCode } = exchange.reply
  const result = exchange.held?.result
  if (result === undefined) return dropDuplicate(exchange, payload)
  if (!result.inPostHandle && (payload instanceof Error || statusCode === result.latestStatus)) return dropDuplicate(exchange, payload)
  if (payload instanceof Error) result.failure ??= exchange.fail(payload)
  else replacePayload(exchange, result, payload)
  result.latestStatus = statusCode
  return false
}

export function noteResult (exchange: Exchange, payload: unknown): void {
  exchange.phase = Phase.Replied
  const kind = payloadKindOf(payload)
  if (kind !== 'value') guardStream(payload)
  exchange.result = new Result(exchange.reply, payload, kind)
}

function noteAnswer (exchange: Exchange, payload: unknown): true {
  if (payload instanceof Error) noteError(exchange, payload)
  else leaveCourse(exchange)
  return true
}

/** An error is on its way to the error handler. */
export function noteError (exchange: Exchange, error: unknown): void {
  if (exchange.phase === Phase.Completing) return
  if (!exchange.errorsExpected) exchange.fail(error)
  if (!exchange.abandoned && !exchange.reply.sent) leaveCourse(exchange)
}

function leaveCourse (exchange: Exchange): void {
  dropPayload(exchange, exchange.held?.result?.payload)
  exchange.held = undefined
  exchange.phase = Phase.Answering
}

/** A reply has passed already. If the handler was still running, this is its own. */
function noteLateSend (exchange: Exchange, payload: unknown): boolean {
  const fromHandler = exchange.handler === Handler.Running && !exchange.hijacked
  if (fromHandler) endHandler(exchange)
  if (!exchange.reply.sent && (fromHandler || payload === undefined)) {
    dropDuplicate(exchange, payload)
    advance(exchange)
    return false
  }
  if (payload instanceof Error) noteError(exchange, payload)
  return true
}

/** Fastify refuses a second reply only once the first is written. */
function dropDuplicate (exchange: Exchange, payload: unknown): false {
  if (payload instanceof Error) {
    exchange.logError(exchange.fail(payload), 'An error came after the reply was sent')
  } else if (payload !== undefined) {
    // `undefined` is what Fastify sends for any async handler that returns nothing.
    exchange.request.log.warn('A second reply was dropped. To replace the payload in postHandle, return the new one')
    guardStream(payload)
    dropPayload(exchange, payload)
  }
  return false
}

function isHandlerTimeout (error: unknown): boolean {
  return isObject(error) && error.code === 'FST_ERR_HANDLER_TIMEOUT'
}

export function endHandler (exchange: Exchange): void {
  if (exchange.handler === Handler.Running) exchange.handler = Handler.Ended
}

function hijack (this: FastifyReply): FastifyReply {
  const exchange = tapped(this)
  const { phase } = exchange
  exchange.original.hijack.call(this)
  if (phase === Phase.Completing || exchange.hijacked) return this

  exchange.hijacked = true
  leaveCourse(exchange)
  exchange.phase = Phase.Sent
  // Where the handler is wrapped, its own end is seen; elsewhere this is the last sign of it.
  if (!exchange.watched) endHandler(exchange)
  exchange.wakeWaiters()
  listenToHandler(exchange)
  if (phase === Phase.Handling) startConcurrentHandling(exchange)
  advance(exchange)
  return this
}

/** Runs when an async function returns or awaits `reply`. */
function then (this: FastifyReply, fulfilled: () => void, rejected: (error: Error) => void): void {
  const exchange = tapped(this)
  const { phase } = exchange
  if (phase === Phase.Intercepting && exchange.chain[exchange.cursor - 1]?.observes === true) return fulfilled()

  if (phase === Phase.Intercepting || (phase === Phase.Answering && !exchange.admitted && exchange.busy > 0)) {
    // A `preHandle` that stops. Its reply may come later, and until then it is in flight.
    exchange.answerPromised = true
    ;(exchange.waiters ??= []).push(fulfilled)
  } else if (phase === Phase.Completing || (exchange.busy > 0 && (phase === Phase.Holding || phase === Phase.Sent || phase === Phase.Answering))) {
    // The caller may be the very callback that the reply is waiting for.
    if (phase === Phase.Holding) shieldHandler(exchange)
    fulfilled()
  } else {
    // Early Fastify 5 releases settle when the client leaves, which would look like the end of a handler that has yet to send.
    exchange.original.then.call(this, () => { if (exchange.phase !== Phase.Handling || this.sent) fulfilled() }, rejected)
  }
}

function header (this: FastifyReply, key: string, value: unknown): FastifyReply {
  const { held, original } = tapped(this)
  if (held?.result !== undefined && key.toLowerCase() === 'content-type') held.result.typeChosen = true
  return original.header.call(this, key, value)
}

function type (this: FastifyReply, contentType: string): FastifyReply {
  const { held, original } = tapped(this)
  if (held?.result !== undefined) held.result.typeChosen = true
  return original.type.call(this, contentType)
}
