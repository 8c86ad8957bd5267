import type { FastifyReply } from 'fastify'
import { ModelAndView } from '../../model-and-view'
import { payloadKindOf } from './payload'
import type { Untapped } from './untapped'

/** A reply's status and headers at one moment, to undo what a second sender does to them. */
export class HeadSnapshot {
  readonly #reply: FastifyReply
  readonly #untapped: Untapped
  readonly #headers: Record<string, unknown>

  constructor (reply: FastifyReply, untapped: Untapped) {
    this.#reply = reply
    this.#untapped = untapped
    this.#headers = untapped.methods.getHeaders.call(reply)
    // Fastify adds a cookie to the list that is there.
    const cookies = this.#headers['set-cookie']
    if (Array.isArray(cookies)) this.#headers['set-cookie'] = [...cookies as unknown[]]
  }

  restore (): void {
    const reply = this.#reply
    const { getHeaders, header } = this.#untapped.methods
    const now = getHeaders.call(reply)
    for (const name of Object.keys({ ...now, ...this.#headers })) {
      const value = this.#headers[name]
      if (name in now && name in this.#headers && String(now[name]) === String(value)) continue
      reply.removeHeader(name)
      if (name in this.#headers) header.call(reply, name, value)
    }
  }
}

/** Headers that describe a payload's bytes, and are wrong for any others. */
export const BYTE_HEADERS = ['content-length', 'content-encoding', 'content-range', 'accept-ranges', 'content-digest', 'repr-digest', 'etag']

const DEFAULT_TYPES = { text: 'text/plain; charset=utf-8', binary: 'application/octet-stream', value: 'application/json; charset=utf-8' }

/** The content type that will be sent with a payload, given the one that was set. */
export function contentTypeFor (payload: unknown, set: unknown): unknown {
  const kind = payloadKindOf(payload)
  if (kind === 'empty' || kind === 'stream' || kind === 'response') return set
  if (set === undefined) return payload instanceof ModelAndView ? 'text/html; charset=utf-8' : DEFAULT_TYPES[kind]
  return kind !== 'binary' && typeof set === 'string' && set.includes('json') && !/charset/i.test(set) ? `${set}; charset=utf-8` : set
}
