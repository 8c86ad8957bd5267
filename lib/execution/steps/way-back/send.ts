// Sorts a call of `reply.send`: the first reply, a second one, or Fastify's `handlerTimeout`.

import { Trait } from '../../../registry/entry'
import { REPLY } from '../../chain/callbacks'
import type { Exchange } from '../../exchange'
import { Sender } from '../../state/sender'
import { isHandlerTimeout } from '../../state/signal'
import { keepSenderContext } from '../async-context'
import { prepareFor, takeFirst } from './hand-over'
import { beginSendersRun, takeSecond } from '../races/second-reply'
import { answerAtOnce } from '../races/time-limit'

export function sortSend (exchange: Exchange, payload: unknown): void {
  if (payload === REPLY) return
  const { answer } = exchange
  const isError = exchange.untapped.internals.takeErrorMark(exchange.reply) || payload instanceof Error
  const sender = exchange.sender.identify()
  if (!answer.isUnanswered && !answer.isKept) prepareFor(exchange, payload)

  const isTimeUp = isError && sender === Sender.Unknown && isHandlerTimeout(payload) && !answer.hasErred
  if (isTimeUp) answerAtOnce(exchange, payload, exchange.chain.entered)
  else if (!answer.isUnanswered) takeSecond(exchange, payload, isError, sender)
  else if (sender === Sender.Unknown) takeFromAnywhere(exchange, payload, isError)
  else takeFrom(exchange, sender, payload, isError)
}

/** The way back belongs inside the `around`s, wherever a driver's callback has come from. */
function takeFromAnywhere (exchange: Exchange, payload: unknown, isError: boolean): void {
  const { chain, inside } = exchange
  // A stop that no callback gets to see is not held.
  const isUnseenStop = !isError && !chain.isThrough && !chain.has(Trait.BeforeSend)
  if (isUnseenStop) return takeFrom(exchange, Sender.Unknown, payload, false)
  beginSendersRun(exchange)
  if (inside === undefined || !chain.isResting) return takeFrom(exchange, Sender.Unknown, payload, isError)
  keepSenderContext(exchange)
  inside.runInAsyncScope(() => {
    takeFrom(exchange, Sender.Unknown, payload, isError)
    exchange.advance()
  })
}

function takeFrom (exchange: Exchange, sender: Sender, payload: unknown, isError: boolean): void {
  exchange.work.stopExpectingSend()
  exchange.sender.noteFirst(sender)
  takeFirst(exchange, payload, isError)
}
