// The rules for a `reply.send` on a request that already has a reply. CONTRIBUTING.md has them as a table.

import { Sender } from '../../state/sender'
import { Stage } from '../../state/stage'

export const enum Action {
  Drop,
  /** It replaces the held reply. A `postHandle` that calls `reply.send(other)` does this. */
  Replace,
  /**
   * An async `postHandle` and a handler that forgot to return look alike. Wait for the end of this turn of the event
   * loop to see which of them sent it.
   */
  DecideLater,
  /** Fastify gets it. */
  Send,
  /** Fastify gets it after a pause, unless the first reply has gone out by then. */
  Wait
}

export interface Situation {
  readonly stage: Stage
  readonly sender: Sender
  readonly isError: boolean
  /** The status that the first reply had, and the one that is set now. */
  readonly first: number
  readonly second: number
  /** Whether a time limit has answered, or an async error handler was called, while the handler may still send. */
  readonly isHandlerLate: boolean
}

/**
 * Whether the first reply was a success, and the second is an error or has another status. If the sender is unknown,
 * the second wins, because it may be a guard's refusal.
 */
export function isRefusalAfterSuccess (first: number, second: number, isError: boolean): boolean {
  return first < 300 && (isError || second !== first)
}

/** Returns what to do with the second reply. */
export function actionForSecondReply ({ stage, sender, isError, first, second, isHandlerLate }: Situation): Action {
  if (stage === Stage.Bypassed) return Action.Send
  if (stage === Stage.Rendering || sender === Sender.Handler || sender === Sender.Result) return Action.Drop

  if (stage === Stage.Held) {
    if (sender === Sender.Callback || sender === Sender.ErrorPath) return Action.Replace
    return isHandlerLate ? Action.Drop : Action.DecideLater
  }

  if (sender === Sender.Fastify || sender === Sender.ErrorPath) return Action.Send
  const isErrorHandlersTurn = stage === Stage.Asking || stage === Stage.Owed
  if (isErrorHandlersTurn && !isHandlerLate) return Action.Send
  // A handler sends after its time limit, while an async `onError` hook runs. Fastify would throw at that `send`.
  if (stage === Stage.Erring && isHandlerLate) return Action.Drop
  // A handler's late `reply.redirect()` is no refusal. So while an error handler is running, only an error goes first.
  const isRefusal = isError || (second >= (stage === Stage.Asking ? 400 : 300) && second !== first)
  return isRefusal || (!isHandlerLate && isRefusalAfterSuccess(first, second, false)) ? Action.Send : Action.Wait
}
