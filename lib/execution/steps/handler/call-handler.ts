// Calls a handler, notes its end, and gives Fastify what it would have got from it.
// Fastify reports nothing of that end once the client has left, or the reply was hijacked or has timed out.

import { UnsupportedFastify } from '../../../errors'
import { Trait } from '../../../registry/entry'
import { ignore } from '../../../values'
import { promiseOf } from '../../chain/wait'
import type { Exchange } from '../../exchange'
import { Head } from '../../reply/head'
import type { Handler } from '../../reply/internals'
import { streamOf } from '../../reply/payload'
import { Sender } from '../../state/sender'
import { Stage } from '../../state/stage'
import { setStatus } from '../../reply/watched-status'
import { runErrorHandler } from './call-error-handler'
import { withCarried } from '../carry'
import { putOffErrorTrace } from './handler-trace'
import { hasHeededSignal } from '../log'
import { isDiverted, mayGoOn } from '../way-in/place'
import { type Listener, passResult } from './pass-result'

export function callHandler (exchange: Exchange, handler: Handler): unknown {
  const { request, reply } = exchange
  if (!mayGoOn(exchange)) {
    if (!isDiverted(exchange)) return undefined
    return exchange.answer.stage === Stage.Asking
      ? runErrorHandler(exchange, () => handler(request, reply))
      : handler(request, reply)
  }
  // Fastify has left out a hook that the route was fitted with.
  if (!exchange.chain.isThrough) throw new UnsupportedFastify("list of a route's hooks that can be added to")
  if (exchange.chain.has(Trait.Around) && exchange.isOnRoute) {
    exchange.attempt = { handler, head: new Head(reply, exchange.untapped) }
  }
  return withCarried(exchange, runHandler, handler)
}

function runHandler (exchange: Exchange, handler: Handler): unknown {
  const { request, reply, answer, work, sender } = exchange
  const outerSender = sender.enter(Sender.Handler)
  let result: unknown
  work.beginHandler()
  try {
    result = handler(request, reply)
  } catch (error) {
    answer.held?.restore()
    endWithResult(exchange)
    throw error
  }
  answer.held?.restore()

  const promise = promiseOf(result, reply)
  if (promise !== undefined) {
    sender.leave(outerSender)
    return new HandlerPromise(exchange, promise)
  }
  if (result === undefined || result === reply) {
    sender.leave(outerSender)
    work.endInner()
    if (answer.stage === Stage.Open) work.expectSend()
    exchange.advance()
  } else {
    endWithResult(exchange)
  }
  return result
}

function endWithResult ({ work, sender }: Exchange): void {
  work.endInner()
  sender.endHandler()
}

/**
 * Given to Fastify in place of the handler's promise. It is only a thenable, so Fastify's listeners run inside the
 * plugin's, and no second promise is made.
 */
class HandlerPromise {
  readonly #exchange: Exchange
  readonly #promise: Promise<unknown>

  constructor (exchange: Exchange, promise: Promise<unknown>) {
    this.#exchange = exchange
    this.#promise = promise
  }

  then (onValue: Listener, onError: Listener): Promise<void> {
    const exchange = this.#exchange
    return this.#promise.then(value => {
      endWithResult(exchange)
      passResult(exchange, onValue, value)
    }, (error: unknown) => {
      const { raw } = exchange.reply
      const status = exchange.answer.isUnanswered ? undefined : raw.statusCode
      endWithResult(exchange)
      exchange.ending.fail(error)
      if (hasHeededSignal(exchange, error)) return passResult(exchange, onValue, undefined)
      if (putOffErrorTrace(exchange, error)) {
        return passResult(exchange, thrown => { sendError(exchange, thrown) }, error)
      }
      passResult(exchange, thrown => {
        onError(thrown)
        // For its diagnostics channel, Fastify sets an error's status even on a reply that was sent.
        if (status !== undefined) setStatus(raw, status)
      }, error)
    })
  }
}

function sendError ({ reply, untapped }: Exchange, error: unknown): void {
  untapped.internals.setErrorMark(reply, true)
  reply.send(error)
}

/** Does for another attempt what Fastify does for the first: calls the handler, and sends what it returns or throws. */
export function callAsFastify (exchange: Exchange, handler: Handler): void {
  const { reply, untapped: { isSent } } = exchange
  const sendResolved = (result: unknown): void => {
    const isAnswered = reply.sent || reply.raw.headersSent
    if (result === undefined ? !isAnswered : !isSent.call(reply) || streamOf(result) !== undefined) reply.send(result)
  }
  let result: unknown
  try {
    result = callHandler(exchange, handler)
  } catch (error) {
    return sendError(exchange, error)
  }
  if (result instanceof HandlerPromise) result.then(sendResolved, error => { sendError(exchange, error) }).catch(ignore)
  else if (result !== undefined && result !== reply) reply.send(result)
}
