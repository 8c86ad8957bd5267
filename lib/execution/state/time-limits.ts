// Whether a time limit has answered the request, or has been lifted.

import type { FastifyReply } from 'fastify'
import { HandlerTimeout } from '../../errors'
import type { RouteFacts } from '../../matching/route-table'

/** A request's time limits: Fastify's `handlerTimeout`, and any `around` that throws while the inner part runs. */
export class TimeLimits {
  /** The error of the time limit that has answered the request. */
  error: unknown = undefined
  #areLifted = false
  #putOff: unknown = undefined
  #timer: NodeJS.Timeout | undefined = undefined

  get areLifted (): boolean {
    return this.#areLifted
  }

  lift (): void {
    this.#areLifted = true
  }

  /**
   * Keeps the error of a time limit that passes during a commit. If the request is retried, it fails with that error.
   */
  putOff (error: unknown): void {
    this.#putOff ??= error
  }

  /** For another attempt. Returns the error that was put off, if there is one. */
  restore (): unknown {
    this.#areLifted = false
    return this.#putOff
  }

  /** Fastify's `handlerTimeout` does nothing for a reply that reads as sent, so a held one gets a timer of its own. */
  startTimer (reply: FastifyReply, { handlerTimeout, route }: RouteFacts, onTimeout: (error: Error) => void): void {
    this.#timer ??= setTimeout(() => {
      // Fastify's own timer has fired, or was cleared.
      if (reply.request.signal.aborted) return
      const error = new HandlerTimeout(String(handlerTimeout), String(route?.url))
      if (this.#areLifted) this.putOff(error)
      else onTimeout(error)
    }, Math.max(1, handlerTimeout - reply.elapsedTime + 1))
  }

  stopTimer (): void {
    clearTimeout(this.#timer)
  }
}
