// Holds a reply for the interceptors that want it, and hands it over to Fastify: from `reply.send`, and
// again from the `onSend` hook.

import { Trait } from '../../../registry/entry'
import type { Link } from '../../chain/link'
import type { Done, Exchange, SendWrapper } from '../../exchange'
import { HeldReply, type CallbackName } from '../../state/held-reply'
import { onStreamError, type Stream, streamOf } from '../../reply/payload'
import { withAllHooks } from '../../state/shed-hooks'
import { keepSenderContext, consumeSenderContext } from '../async-context'
import { withCarried } from '../carry'
import { deliver, deliverBody } from './deliver'
import { publishErrorTrace } from '../handler/handler-trace'
import { startConcurrentHandling } from '../end/final-callbacks'

/**
 * Holds the first reply if an interceptor wants it, or else gives it to Fastify. The reply of a guard that has stopped
 * the request is never held.
 */
export function answerWith (exchange: Exchange, payload: unknown, isError: boolean): void {
  const { chain } = exchange
  if (isError) {
    answerWithError(exchange, payload, chain.entered)
  } else if (chain.isThrough && chain.has(Trait.Around | Trait.PostHandle) && !exchange.answer.hasErred) {
    hold(exchange, 'postHandle', payload, chain.entered)
  } else {
    handOver(exchange, payload, false)
  }
}

/** The error goes outward from `from`. */
export function answerWithError (exchange: Exchange, thrown: unknown, from: Link | undefined): void {
  exchange.ending.fail(thrown)
  if (exchange.chain.has(Trait.Around | Trait.ResolveException) && !exchange.answer.hasErred) {
    hold(exchange, 'resolveException', thrown, from)
  } else {
    handOver(exchange, thrown, true)
  }
}

/** The next `advance` starts its way back. */
function hold (exchange: Exchange, callbackName: CallbackName, value: unknown, from: Link | undefined): void {
  const { reply, untapped, ending, dropped } = exchange
  const leavesArounds = exchange.chain.has(Trait.Around) && callbackName !== 'beforeSend'
  if (leavesArounds && exchange.atSender === undefined) keepSenderContext(exchange)
  exchange.answer.hold(new HeldReply(reply, untapped, ending, dropped, callbackName, value, from))
}

/** The way back has come to its end. */
export function release (exchange: Exchange, { payload }: HeldReply): void {
  exchange.answer.release()
  const final = payload.finish()
  if (payload.isBody) leaveOnSend(exchange, exchange.onSendDone, final, payload.isFailure)
  else handOver(exchange, final, payload.isFailure)
}

/** The error handler and the payload hooks run in the sender's async context, as they do in plain Fastify. */
export function handOver (exchange: Exchange, payload: unknown, isError: boolean): void {
  const { chain } = exchange
  const atSender = consumeSenderContext(exchange)
  if (atSender !== undefined) return atSender.runInAsyncScope(handOverAgain, undefined, exchange, payload, isError)
  if (exchange.publishErrorTrace !== undefined) publishErrorTrace(exchange, isError ? payload : undefined)
  prepareFor(exchange, payload)
  exchange.result = isError ? undefined : payload
  exchange.isStreamedResult =
    !isError && chain.has(Trait.Concurrent) && chain.isThrough && streamOf(payload) !== undefined
  if (exchange.sendWrapper === undefined) deliver(exchange, payload, isError)
  else deliverWrapped(exchange, exchange.sendWrapper, payload, isError)
}

/** The sender's async context still has the values that an `around` carried. Those have ended, so leave them. */
function handOverAgain (exchange: Exchange, payload: unknown, isError: boolean): void {
  withCarried(exchange, () => { handOver(exchange, payload, isError) }, undefined)
}

export function wrapSend (exchange: Exchange, wrapper: SendWrapper): void {
  const outer = exchange.sendWrapper
  const both: SendWrapper = send => { outer?.(() => { wrapper(send) }) }
  exchange.sendWrapper = outer === undefined ? wrapper : both
}

/** The reply goes out once, whatever the wrapper does. */
function deliverWrapped (exchange: Exchange, wrapper: SendWrapper, payload: unknown, isError: boolean): void {
  let isDue = true
  const send = (): void => {
    if (!isDue) return
    isDue = false
    deliver(exchange, payload, isError)
  }
  try {
    wrapper(send)
  } catch (error) {
    exchange.request.log.error({ err: error }, 'A function that was given to context.wrapSend failed')
  }
  send()
}

/** For a result that is serialized already. */
export function handOverJson (exchange: Exchange, json: string, result: unknown): void {
  const { reply } = exchange
  if (!reply.hasHeader('content-type')) reply.type('application/json; charset=utf-8')
  handOver(exchange, json, false)
  exchange.result = result
}

/**
 * Fastify has not finished with a stream when its `send` returns, so that needs the `onSend` hook,
 * which the route may have shed.
 */
export function prepareFor ({ request, pending, untapped: { internals } }: Exchange, payload: unknown): void {
  if (pending !== undefined && streamOf(payload) !== undefined) {
    internals.setContext(request, withAllHooks(internals.contextOf(request)))
  }
}

/** Fastify has serialized the reply, and has come to the plugin's `onSend` hook. */
export function onSerializedBody (exchange: Exchange, body: unknown, done: Done): void {
  const { answer, chain } = exchange
  if (answer.isSettled || answer.isKept) return done()
  if (!chain.has(Trait.BeforeSend) || exchange.cleanup !== undefined) return leaveOnSend(exchange, done, body, false)
  exchange.onSendDone = done
  hold(exchange, 'beforeSend', body, chain.entered)
  exchange.advance()
}

function leaveOnSend (exchange: Exchange, done: Done, body: unknown, isError: boolean): void {
  const stream = isError ? undefined : streamOf(body)
  if (stream !== undefined) {
    watchStream(exchange, stream)
    if (exchange.isStreamedResult && !exchange.answer.hasErred) startConcurrentHandling(exchange)
    // The hook may run again, for a second reply.
    exchange.isStreamedResult = false
  }
  deliverBody(exchange, done, body, isError)
  exchange.advance()
}

/**
 * Once the headers are out, Fastify only destroys the response of a stream that fails, which would
 * look like a client that left.
 */
function watchStream ({ reply: { raw }, connection, ending }: Exchange, stream: Stream): void {
  onStreamError(stream, error => {
    const wasClosedByFastify = error.code === 'ERR_STREAM_PREMATURE_CLOSE' && (!raw.headersSent || raw.writableEnded)
    if (connection.isOpen && !wasClosedByFastify) ending.fail(error)
  })
}
