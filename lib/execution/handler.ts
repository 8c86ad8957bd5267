import type { FastifyReply } from 'fastify'
import { ignore, isThenable } from '../values'
import { REPLY } from './chain/callbacks'
import { promiseOf } from './chain/wait'
import type { Answer } from './reply/answer'
import type { Handler } from './reply/internals'
import { streamOf } from './reply/payload'
import { Stage } from './reply/second-send'
import type { Untapped } from './reply/untapped'
import type { Ending } from './state/ending'
import { Sender } from './state/sender'
import type { Work } from './state/work'

// Fastify reports nothing of a handler's end once the client has left, or the reply was hijacked or has timed out.
// These call a handler, note its end, and give Fastify what it would have got from it.

type Listener = (value?: unknown) => void

/** The parts of an exchange that the code around a handler or a callback needs. */
export interface RequestParts {
  readonly reply: FastifyReply
  readonly answer: Answer
  readonly work: Work
  readonly ending: Ending
  readonly onEvent: () => void
}

export function runHandler (handler: Handler, call: RequestParts): unknown {
  const { reply, answer, work } = call
  const { sender } = answer
  const outerSender = sender.become(Sender.Handler)
  let result: unknown
  work.beginHandler()
  try {
    result = handler(reply.request, reply)
  } catch (error) {
    endWithResult(call)
    throw error
  } finally {
    answer.held?.restore()
  }

  const promise = promiseOf(result, reply)
  if (promise !== undefined) {
    sender.become(outerSender)
    return new HandlerPromise(promise, call)
  }
  if (result === undefined || result === reply) {
    sender.become(outerSender)
    work.endInner()
    if (answer.stage === Stage.Open) work.expectSend()
    call.onEvent()
  } else {
    endWithResult(call)
  }
  return result
}

/** Fastify's next `send` is that of the result. */
function endWithResult ({ work, answer }: RequestParts): void {
  work.endInner()
  answer.sender.become(Sender.Result)
}

/** Tells Fastify of a result, which it may or may not send. */
function report (listener: Listener, result: unknown, { answer: { sender }, onEvent }: RequestParts): void {
  try {
    listener(result === REPLY ? undefined : result)
    // The `send` of a result puts the sender back, and is an event itself.
    if (sender.is(Sender.Unknown)) return
  } finally {
    sender.become(Sender.Unknown)
  }
  onEvent()
}

/** Stands in for a handler's promise. It is none itself, so that Fastify's listeners run inside ours and cost no second one. */
class HandlerPromise {
  readonly #promise: Promise<unknown>
  readonly #call: RequestParts

  constructor (promise: Promise<unknown>, call: RequestParts) {
    this.#promise = promise
    this.#call = call
  }

  then (onValue: Listener, onError: Listener): Promise<void> {
    const call = this.#call
    return this.#promise.then(value => {
      endWithResult(call)
      report(onValue, value, call)
    }, (error: unknown) => {
      const { raw } = call.reply
      const status = call.answer.isUnanswered ? undefined : raw.statusCode
      endWithResult(call)
      call.ending.fail(error)
      report(thrown => {
        onError(thrown)
        // For its diagnostics channel, Fastify sets an error's status even on a reply that was sent.
        if (status !== undefined) raw.statusCode = status
      }, error, call)
    })
  }
}

/** For an error handler, and for the not-found handler once Fastify has had a reply. What these send is Fastify's own work. */
export function runErrorHandler (errorHandler: () => unknown, call: RequestParts): unknown {
  const { reply, answer, ending } = call
  const { sender } = answer
  const asking = answer.ask()
  const outerSender = sender.become(Sender.Fastify)
  let result: unknown
  try {
    result = errorHandler()
    if (result !== undefined && !isThenable(result)) reply.send(result)
  } catch (error) {
    ending.fail(error)
    sender.become(outerSender)
    throw error
  }
  const promise = promiseOf(result, reply)
  if (promise === undefined) answer.endAsking(asking)
  sender.become(outerSender)
  call.onEvent()
  if (promise !== undefined) return followErrorHandler(promise, asking, call)
  return result === reply ? reply : undefined
}

function followErrorHandler (promise: Promise<unknown>, asking: number, call: RequestParts): object {
  const { answer, ending } = call
  const end = (listener: Listener, result: unknown): void => {
    // Fastify sends `undefined` also for one that has answered already.
    answer.sender.become(result !== undefined || answer.isAskedFor(asking) ? Sender.Fastify : Sender.Result)
    answer.endAsking(asking)
    report(listener, result, call)
  }
  return {
    then: (onValue: Listener, onError: Listener) => promise.then(value => { end(onValue, value) }, (error: unknown) => {
      ending.fail(error)
      end(onError, error)
    })
  }
}

/** Does for another attempt what Fastify does for the first: calls the handler, and sends what it returns or throws. */
export function callAsFastify (handler: () => unknown, reply: FastifyReply, { internals, isSent }: Untapped): void {
  const sendError = (error: unknown): void => {
    internals.setErrorMark(reply, true)
    reply.send(error)
  }
  const sendResolved = (result: unknown): void => {
    const isAnswered = reply.sent || reply.raw.headersSent
    if (result === undefined ? !isAnswered : !isSent.call(reply) || streamOf(result) !== undefined) reply.send(result)
  }
  let result: unknown
  try {
    result = handler()
  } catch (error) {
    return sendError(error)
  }
  if (result instanceof HandlerPromise) result.then(sendResolved, sendError).catch(ignore)
  else if (result !== undefined && result !== reply) reply.send(result)
}
