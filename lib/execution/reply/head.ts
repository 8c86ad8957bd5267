// A reply's status and headers: a copy of them, and the ones that depend on the payload.

import { isDeepStrictEqual } from 'node:util'
import type { FastifyReply } from 'fastify'
import { ModelAndView } from '../../model-and-view'
import { DEFAULT_TYPES } from '../../serialize'
import { listOf } from '../../values'
import { setStatus } from './watched-status'
import type { Extras } from './internals'
import { payloadKindOf } from './payload'
import type { Untapped } from './untapped'

/**
 * A reply's status, headers, cookies, trailers and serializer at one moment, to undo what a second sender or a failed
 * attempt does to them.
 */
export class Head {
  readonly #reply: FastifyReply
  readonly #untapped: Untapped
  readonly #status: number
  readonly #statusMessage: string | undefined
  readonly #hasStatus: boolean
  readonly #extras: Extras | undefined
  readonly #headers: Record<string, unknown>
  readonly #cookies: ReadonlyMap<string, unknown>

  constructor (reply: FastifyReply, untapped: Untapped) {
    const cookies = untapped.internals.pendingCookiesOf(reply)
    this.#reply = reply
    this.#untapped = untapped
    this.#status = reply.raw.statusCode
    this.#statusMessage = ownStatusMessageOf(reply)
    this.#extras = untapped.internals.extrasOf(reply)
    this.#hasStatus = untapped.internals.hasStatus(reply)
    this.#headers =
      reply.raw.getHeaderNames().length === 0
        ? untapped.internals.headersOf(reply)
        : untapped.methods.getHeaders.call(reply)
    this.#cookies = cookies === undefined || cookies.size === 0 ? NO_COOKIES : new Map(cookies)
    // Fastify adds a cookie to the list that is there.
    const list = this.#headers['set-cookie']
    if (Array.isArray(list)) this.#headers['set-cookie'] = [...list as unknown[]]
  }

  /** Undoes what was changed between this moment and a `later` one. What was changed again since then stays. */
  undoUntil (later = new Head(this.#reply, this.#untapped)): void {
    const reply = this.#reply
    const { methods, internals } = this.#untapped
    if (reply.raw.statusCode === later.#status) {
      setStatus(reply.raw, this.#status)
      internals.setHasStatus(reply, this.#hasStatus)
    }

    if (ownStatusMessageOf(reply) === later.#statusMessage && later.#statusMessage !== this.#statusMessage) {
      reply.raw.statusMessage = this.#statusMessage ?? ''
    }
    if (isDeepStrictEqual(internals.extrasOf(reply), later.#extras)) internals.setExtras(reply, this.#extras)

    for (const name of Object.keys({ ...later.#headers, ...this.#headers })) {
      const [before, after, now] = [this.#headers[name], later.#headers[name], methods.getHeader.call(reply, name)]
      if (isSame(before, after) || (name !== 'set-cookie' && !isSame(after, now))) continue
      const cookies =
        name === 'set-cookie' ? [...listOf(before), ...listOf(now).filter(each => !listOf(after).includes(each))] : []
      const value = cookies.length > listOf(before).length ? cookies : before
      reply.removeHeader(name)
      // Fastify does this too only from 5.12 on.
      if (!reply.raw.headersSent) reply.raw.removeHeader(name)
      if (value !== undefined) methods.header.call(reply, name, value)
    }

    const cookies = internals.pendingCookiesOf(reply)
    for (const [key, cookie] of later.#cookies) {
      if (cookies?.get(key) !== cookie) continue
      if (this.#cookies.has(key)) cookies?.set(key, this.#cookies.get(key))
      else cookies?.delete(key)
    }
  }
}

const NO_COOKIES: ReadonlyMap<string, unknown> = new Map()

/** HTTP/2 has none, and Node warns when it is read there. */
function ownStatusMessageOf ({ raw }: FastifyReply): string | undefined {
  return Object.hasOwn(raw, 'statusMessage') ? raw.statusMessage : undefined
}

function isSame (one: unknown, other: unknown): boolean {
  return JSON.stringify(one) === JSON.stringify(other)
}

/**
 * Sets the status for one of the plugin's errors, so that an error handler that sets none does not report a
 * success. Fastify does not count it as set, so `reply.redirect()` still sends a 302. Returns whether the
 * status was a success before.
 */
export function presetErrorStatus (reply: FastifyReply, { internals }: Untapped, status: number): boolean {
  if (reply.statusCode >= 400) return false
  setStatus(reply.raw, status)
  internals.setHasStatus(reply, false)
  return true
}

/** Headers that describe a payload's bytes, and are wrong for any others. */
export const BYTE_HEADERS = [
  'content-length', 'content-encoding', 'content-range', 'accept-ranges', 'content-digest', 'repr-digest', 'etag'
]

/** The content type that will be sent with a payload, given the one that was set. */
export function contentTypeFor (payload: unknown, set: unknown): unknown {
  const kind = payloadKindOf(payload)
  if (kind === 'empty' || kind === 'stream' || kind === 'response') return set
  if (set === undefined) return payload instanceof ModelAndView ? 'text/html; charset=utf-8' : DEFAULT_TYPES[kind]
  const lacksCharset = typeof set === 'string' && set.includes('json') && !/charset/i.test(set)
  return kind !== 'bytes' && lacksCharset ? `${set}; charset=utf-8` : set
}
