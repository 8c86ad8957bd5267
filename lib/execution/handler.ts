import type { FastifyReply, FastifyRequest } from 'fastify'
import { isThenable, promiseOf } from '../values'
import { type Host, REPLY } from './chain/host'
import type { Outbox } from './reply/outbox'
import { Voice } from './reply/speaker'

export type Handler = (request: FastifyRequest, reply: FastifyReply) => unknown
export type Listener = (value?: unknown) => void

/**
 * Calls a handler, and gives Fastify what it would have got from it. Fastify reports nothing of a handler's end once
 * the client has left, or the reply was hijacked or has timed out.
 */
export function runHandler (handler: Handler, host: Host, outbox: Outbox): unknown {
  const { work, reply } = host
  const { speaker } = outbox
  const outerVoice = speaker.become(Voice.Sender)
  let result: unknown
  work.beginHandler()
  try {
    result = handler(host.request, reply)
  } catch (error) {
    endWithResult(host, outbox)
    throw error
  } finally {
    outbox.hold?.held.restore()
  }

  if (result === undefined || result === reply) {
    speaker.become(outerVoice)
    endWithoutResult(host, outbox)
  } else if (isThenable(result)) {
    speaker.become(outerVoice)
    return new Followed(promiseOf(result), host, outbox)
  } else {
    endWithResult(host, outbox)
  }
  return result
}

/** The same, for a handler that Fastify is waiting for with these listeners. */
export function runHandlerFor (onValue: Listener, onError: Listener, handler: Handler, host: Host, outbox: Outbox): void {
  let result: unknown
  try {
    result = runHandler(handler, host, outbox)
  } catch (error) {
    return reportError(onError, error, host, outbox)
  }
  if (isThenable(result)) result.then(onValue, onError)
  else if (result !== undefined) report(onValue, result, host, outbox)
}

function endWithoutResult (host: Host, { answer }: Outbox): void {
  host.work.endInner()
  if (answer.isOpen) host.work.expectSend()
  host.advance()
}

/** Fastify's next `send` is that of the result. */
function endWithResult ({ work }: Host, { speaker }: Outbox): void {
  work.endInner()
  speaker.become(Voice.Result)
}

/** Tells Fastify of the result, which it may or may not send. */
function report (listener: Listener, result: unknown, host: Host, { speaker }: Outbox): void {
  listener(result)
  speaker.become(Voice.Unknown)
  host.advance()
}

function reportError (listener: Listener, error: unknown, host: Host, outbox: Outbox): void {
  const { raw } = host.reply
  const status = outbox.isUnanswered ? undefined : raw.statusCode
  host.ending.fail(error)
  report(listener, error, host, outbox)
  // For its diagnostics channel, Fastify sets an error's status even on a reply that was sent.
  if (status !== undefined) raw.statusCode = status
}

/** Stands in for a handler's promise. It is none itself, so that Fastify's listeners run inside ours and cost no second one. */
class Followed {
  readonly #promise: Promise<unknown>
  readonly #host: Host
  readonly #outbox: Outbox

  constructor (promise: Promise<unknown>, host: Host, outbox: Outbox) {
    this.#promise = promise
    this.#host = host
    this.#outbox = outbox
  }

  then (onValue: Listener, onError: Listener): Promise<void> {
    return this.#promise.then(value => {
      endWithResult(this.#host, this.#outbox)
      report(onValue, value === REPLY ? undefined : value, this.#host, this.#outbox)
    }, (error: unknown) => {
      endWithResult(this.#host, this.#outbox)
      reportError(onError, error, this.#host, this.#outbox)
    })
  }
}
