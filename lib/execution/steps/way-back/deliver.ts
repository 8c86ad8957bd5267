// Calls Fastify: its own `send`, and the `done` of the `onSend` hook. A page is rendered first.

import { isPage, type ModelAndView } from '../../../model-and-view'
import type { Done, Exchange } from '../../exchange'
import { Stage } from '../../state/stage'
import { renderView } from '../../reply/view'
import { Sender } from '../../state/sender'

/** What Fastify throws becomes the request's error, as there may be no caller to catch it. */
export function deliver (exchange: Exchange, payload: unknown, isError: boolean): void {
  try {
    callFastifysSend(exchange, payload, isError)
  } catch (error) {
    if (isError) exchange.reply.raw.destroy(error as Error)
    else deliver(exchange, exchange.ending.fail(error), true)
  }
}

export function callFastifysSend (exchange: Exchange, payload: unknown, isError: boolean): void {
  const { reply, answer, sender, untapped: { methods, internals, isSent } } = exchange
  if (isSent.call(reply)) exchange.dropped.add(payload)
  else if (!isError && isPage(payload)) return render(exchange, payload)
  if (isError) answer.err()
  else answer.send()
  if (isError && !(payload instanceof Error)) internals.setErrorMark(reply, true)
  const wasWritten = reply.raw.headersSent
  const outerSender = sender.enter(Sender.Fastify)
  try {
    methods.send.call(reply, payload)
  } catch (error) {
    answer.err()
    throw error
  } finally {
    sender.leave(outerSender)
    noteStatus(exchange, wasWritten)
  }
}

function noteStatus (exchange: Exchange, wasWritten: boolean): void {
  const { statusCode, headersSent } = exchange.reply.raw
  exchange.sentStatus = statusCode
  if (headersSent && !wasWritten) exchange.writtenStatus = statusCode
}

function render (exchange: Exchange, page: ModelAndView): void {
  const { reply, answer, ending } = exchange
  const onEnd = (payload: unknown, isError: boolean): void => {
    if (answer.stage !== Stage.Rendering) return
    if (reply.raw.headersSent) answer.bypass()
    else deliver(exchange, payload, isError)
    exchange.advance()
  }
  answer.render()
  exchange.sentStatus = reply.raw.statusCode
  renderView(reply, page).then(html => { onEnd(html, false) }, (error: unknown) => { onEnd(ending.fail(error), true) })
}

/** Lets Fastify go on from this plugin's `onSend` hook. */
export function deliverBody (exchange: Exchange, done: Done, body: unknown, isError: boolean): void {
  const { answer, sender } = exchange
  const outerSender = sender.enter(Sender.Fastify)
  if (isError) answer.err()
  else answer.passOnSend()
  try {
    if (isError) done(body)
    else done(null, body)
  } catch (error) {
    // Within its own `send`, Fastify catches this as it does from any hook.
    if (outerSender === Sender.Fastify) throw error
    deliver(exchange, exchange.ending.fail(error), true)
  } finally {
    sender.leave(outerSender)
  }
}
