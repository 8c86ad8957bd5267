import { setImmediate as nextTurn } from 'node:timers/promises'
import type { InterceptorContext } from '../../types'

/**
 * Whether the handler has ended, or does within this turn of the event loop, as one does that ends with `reply.send()`.
 */
export function hasHandlerEnded (context: Pick<InterceptorContext, 'handlerEnded'>): Promise<boolean> {
  return Promise.race([context.handlerEnded().then(() => true), nextTurn(false)])
}
