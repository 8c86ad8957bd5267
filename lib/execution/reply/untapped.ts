// Fastify's own reply methods, beneath the taps.

import type { FastifyReply } from 'fastify'
import type { Internals } from './internals'

/** The methods of a reply that the plugin taps. */
export interface ReplyMethods {
  send: (this: FastifyReply, payload?: unknown) => FastifyReply
  hijack: (this: FastifyReply) => FastifyReply
  callNotFound: (this: FastifyReply) => FastifyReply
  then: (this: FastifyReply, fulfilled: (value?: unknown) => void, rejected?: (error: Error) => void) => void
  header: (this: FastifyReply, name: string, value: unknown) => FastifyReply
  removeHeader: (this: FastifyReply, name: string) => FastifyReply
  type: (this: FastifyReply, type: string) => FastifyReply
  getHeader: (this: FastifyReply, name: string) => unknown
  hasHeader: (this: FastifyReply, name: string) => boolean
  getHeaders: (this: FastifyReply) => Record<string, unknown>
}

/** Fastify's side of a scope's replies. */
export interface Untapped {
  readonly methods: ReplyMethods
  /** Fastify's own `reply.sent`: hijacked or ended. */
  readonly isSent: (this: FastifyReply) => boolean
  readonly internals: Internals
}
