// Finds out what a call of `reply.send` is: the first reply, a second one, or Fastify's `handlerTimeout`.

import { Trait } from '../../../registry/entry'
import { REPLY } from '../../chain/callbacks'
import type { Exchange } from '../../exchange'
import { Sender } from '../../state/sender'
import { isHandlerTimeout } from '../../state/signal'
import { keepSenderContext } from '../async-context'
import { prepareFor, answerWith } from '../way-back/hand-over'
import { beginSendersRun, handleSecondReply } from './second-reply'
import { answerAtOnce } from '../handler/time-limit'

export function dispatchSend (exchange: Exchange, payload: unknown): void {
  if (payload === REPLY) return
  const { answer } = exchange
  const isError = exchange.untapped.internals.consumeErrorMark(exchange.reply) || payload instanceof Error
  const sender = exchange.sender.identify()
  if (!answer.isUnanswered && !answer.isKept) prepareFor(exchange, payload)

  const isTimeUp = isError && sender === Sender.Unknown && isHandlerTimeout(payload) && !answer.hasErred
  if (isTimeUp) answerAtOnce(exchange, payload, exchange.chain.entered)
  else if (!answer.isUnanswered) handleSecondReply(exchange, payload, isError, sender)
  else if (sender === Sender.Unknown) acceptAsyncReply(exchange, payload, isError)
  else acceptFirstReply(exchange, sender, payload, isError)
}

/**
 * For a `reply.send` from async code. A database driver's callback runs in a foreign async context, so go back into the
 * one inside the `around`s first.
 */
function acceptAsyncReply (exchange: Exchange, payload: unknown, isError: boolean): void {
  const { chain, inside } = exchange
  // A stop that no callback gets to see is not held.
  const isUnseenStop = !isError && !chain.isThrough && !chain.has(Trait.BeforeSend)
  if (isUnseenStop) return acceptFirstReply(exchange, Sender.Unknown, payload, false)
  beginSendersRun(exchange)
  if (inside === undefined || !chain.isBetweenHooks) return acceptFirstReply(exchange, Sender.Unknown, payload, isError)
  keepSenderContext(exchange)
  inside.runInAsyncScope(() => {
    acceptFirstReply(exchange, Sender.Unknown, payload, isError)
    exchange.advance()
  })
}

function acceptFirstReply (exchange: Exchange, sender: Sender, payload: unknown, isError: boolean): void {
  exchange.work.stopExpectingSend()
  exchange.sender.noteFirst(sender)
  answerWith(exchange, payload, isError)
}
