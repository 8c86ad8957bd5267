import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Entry } from '../../registry/entry'
import type { Outcome } from '../../types'
import type { Work } from '../state/work'
import type { Ending } from './ending'
import type { Link } from './link'

/** What runs a chain. The chain hands `request` and `reply` to the callbacks, and calls nothing on them. */
export interface Host {
  readonly request: FastifyRequest
  readonly reply: FastifyReply
  readonly work: Work
  readonly ending: Ending
  /** Whether nothing has answered the request yet. */
  readonly isOpen: boolean
  /** How it has gone so far, whether or not the client is still there. */
  readonly outcomeSoFar: Outcome

  /** All interceptors up to the place that was asked for have let the request through. */
  proceed: () => void
  /** An `around` is about to be called, and may change the async context. */
  keepScope: () => void
  /** An interceptor did not let the request through. `verdict` is what its `preHandle` returned. */
  stop: (link: Link, verdict: unknown) => void
  /** A callback threw on the way in. */
  reject: (link: Link, callback: 'preHandle' | 'around', thrown: unknown) => void
  /** An `around` threw while the inner part was still running. The error goes outward from `from`. */
  interrupt: (error: unknown, thrower: string, from: Link | undefined) => void
  logError: (error: unknown, message: string) => void
  /** Takes a payload that will not be sent. */
  drop: (payload: unknown) => void
  /** Something has ended, so something else may be due. */
  advance: () => void
}

export function throwerOf (callback: string, entry: Entry): string {
  return `${callback} of interceptor "${entry.name}"`
}

/**
 * What a callback's promise resolves to when the callback returns `reply`. Fastify's own `reply.then` waits for the
 * response, which is waiting for that callback.
 */
export const REPLY = Symbol('reply')
