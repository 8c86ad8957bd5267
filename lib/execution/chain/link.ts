import type { Entry } from '../../registry/entry'
import type { InterceptedRoute, Outcome } from '../../types'

export class Context {
  readonly route: InterceptedRoute | undefined
  state: Record<string, unknown> = {}
  outcome: Outcome | undefined = undefined

  constructor (route: InterceptedRoute | undefined) {
    this.route = route
  }
}

/** One interceptor's part in one request, on the stack of those that were entered. */
export interface Link {
  readonly entry: Entry
  readonly context: Context
  readonly outer: Link | undefined
  around: Frame | undefined
}

/** A call of `around`. */
export interface Frame {
  /** Whether its `next()` was called and has yet to settle. */
  readonly isInside: boolean
  /** Settles `next()`. Says whether `around` is still running; `waiter` then hears how it ends. */
  leave: (error: unknown, waiter?: FrameWaiter) => boolean
}

export interface FrameWaiter {
  failAround: (error: unknown, thrower: string) => void
  resume: (value: undefined) => void
}
