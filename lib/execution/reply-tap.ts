import type { FastifyReply } from 'fastify'
import { isObject } from '../values'
import { advance, listenToHandler } from './advance'
import { startConcurrentHandling } from './concurrent'
import { type Exchange, exchangeOf } from './exchange'
import { dropPayload, guardStream, replacePayload, Result } from './held-reply'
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
  const { phase, reply, result } = exchange
  if (phase === 'completing') return true
  if (payload instanceof Error && isHandlerTimeout(payload)) {
    exchange.interrupted = true
    return noteAnswer(exchange, payload)
  }

  switch (phase) {
    case 'handling':
      if (!exchange.interrupted) endHandler(exchange)
      if (payload instanceof Error) return noteAnswer(exchange, payload)
      noteResult(exchange, payload)
      return true
    case 'replied':
    case 'released':
      // An error, or a hook that answers in its own way, takes the place of the handler's reply.
      if (payload instanceof Error || reply.statusCode !== result?.latestStatus) return noteAnswer(exchange, payload)
      return dropDuplicate(exchange, payload)
    case 'holding':
      return noteSendWhileHeld(exchange, payload)
    case 'sent':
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

export function noteResult (exchange: Exchange, payload: unknown): Result {
  exchange.phase = 'replied'
  guardStream(payload)
  return (exchange.result = new Result(exchange.reply, payload))
}

function noteAnswer (exchange: Exchange, payload: unknown): true {
  if (payload instanceof Error) noteError(exchange, payload)
  else leaveCourse(exchange)
  return true
}

/** An error is on its way to the error handler. */
export function noteError (exchange: Exchange, error: unknown): void {
  if (exchange.phase === 'completing') return
  if (!exchange.errorsExpected) exchange.fail(error)
  if (!exchange.abandoned && !exchange.reply.sent) leaveCourse(exchange)
}

function leaveCourse (exchange: Exchange): void {
  dropPayload(exchange, exchange.held?.result?.payload)
  exchange.held = undefined
  exchange.phase = 'answering'
}

/** A reply has passed already. If the handler was still running, this is its own. */
function noteLateSend (exchange: Exchange, payload: unknown): boolean {
  const fromHandler = exchange.handler === 'running' && !exchange.hijacked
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
  if (exchange.handler === 'running') exchange.handler = 'ended'
}

function hijack (this: FastifyReply): FastifyReply {
  const exchange = tapped(this)
  const { phase } = exchange
  exchange.original.hijack.call(this)
  if (phase === 'completing' || exchange.hijacked) return this

  exchange.hijacked = true
  leaveCourse(exchange)
  exchange.phase = 'sent'
  // Where the handler is wrapped, its own end is seen; elsewhere this is the last sign of it.
  if (!exchange.watched) endHandler(exchange)
  exchange.wakeWaiters()
  listenToHandler(exchange)
  if (phase === 'handling') startConcurrentHandling(exchange)
  advance(exchange)
  return this
}

/** Runs when an async function returns or awaits `reply`. */
function then (this: FastifyReply, fulfilled: () => void, rejected: (error: Error) => void): void {
  const exchange = tapped(this)
  const { phase } = exchange
  if (phase === 'intercepting' && exchange.chain[exchange.cursor - 1]?.observes === true) return fulfilled()

  if (phase === 'intercepting' || (phase === 'answering' && exchange.course === 'stopped' && exchange.busy > 0)) {
    // A `preHandle` that stops. Its reply may come later, and until then it is in flight.
    exchange.answerPromised = true
    ;(exchange.waiters ??= []).push(fulfilled)
  } else if (phase === 'completing' || (exchange.busy > 0 && (phase === 'holding' || phase === 'sent' || phase === 'answering'))) {
    // The caller may be the very callback that the reply is waiting for.
    if (phase === 'holding') shieldHandler(exchange)
    fulfilled()
  } else {
    // Early Fastify 5 releases settle when the client leaves, which would look like the end of a handler that has yet to send.
    exchange.original.then.call(this, () => { if (exchange.phase !== 'handling' || this.sent) fulfilled() }, rejected)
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
