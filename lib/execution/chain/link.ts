// One interceptor's part in one request.

import type { Entry } from '../../registry/entry'
import type { InterceptorContext, Outcome } from '../../types'
import type { Around } from './around'

/** A place on the stack of the interceptors that were entered. */
export interface Link {
  readonly entry: Entry
  readonly context: InterceptorContext & { outcome: Outcome | undefined, result: unknown }
  readonly outer: Link | undefined
  around: Around | undefined
}

/** Names a callback in messages. */
export function nameCallback (callback: string, { entry }: Link): string {
  return `${callback} of interceptor "${entry.name}"`
}
