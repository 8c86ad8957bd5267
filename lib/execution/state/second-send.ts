// The table that decides a `reply.send` for a request that has a reply already.

import { Sender } from './sender'
import { Stage } from './stage'

export const enum Verdict {
  Drop,
  /** It takes the held reply's place, as the answer of the callback that has it. */
  Replace,
  /** The same if it turns out, within this turn of the event loop, to be that callback's, or if it `overtakes`. */
  Doubt,
  /** Fastify gets it. */
  Send,
  /** Fastify gets it after a pause, unless the first reply has gone out by then. */
  Wait
}

export interface SecondSend {
  readonly stage: Stage
  readonly sender: Sender
  readonly isError: boolean
  /** The status that the first reply had, and the one that is set now. */
  readonly first: number
  readonly second: number
  /** Whether a time limit has answered, or an async error handler was called, while the handler may still send. */
  readonly isHandlerLate: boolean
}

/** Whether a second reply from an unknown sender beats the first: a refusal wins. */
export function overtakes (first: number, second: number, isError: boolean): boolean {
  return first < 300 && (isError || second !== first)
}

/** Decides a `reply.send` for a request that has a reply already. docs/architecture.md shows the same table. */
export function decideSecondSend ({ stage, sender, isError, first, second, isHandlerLate }: SecondSend): Verdict {
  if (stage === Stage.Bypassed) return Verdict.Send
  if (stage === Stage.Rendering || sender === Sender.Handler || sender === Sender.Result) return Verdict.Drop

  if (stage === Stage.Held) {
    if (sender === Sender.Callback || sender === Sender.ErrorPath) return Verdict.Replace
    return isHandlerLate ? Verdict.Drop : Verdict.Doubt
  }

  if (sender === Sender.Fastify || sender === Sender.ErrorPath) return Verdict.Send
  const isErrorHandlersTurn = stage === Stage.Asking || stage === Stage.Owed
  if (isErrorHandlersTurn && !isHandlerLate) return Verdict.Send
  // No error handler has been called yet, and Fastify throws at a `send` during an `onError` hook.
  if (stage === Stage.Erring && isHandlerLate) return Verdict.Drop
  // A redirect can be the handler's success, and an error handler that is still running will answer anyway.
  const isRefusal = isError || (second >= (stage === Stage.Asking ? 400 : 300) && second !== first)
  return isRefusal || (!isHandlerLate && overtakes(first, second, false)) ? Verdict.Send : Verdict.Wait
}
