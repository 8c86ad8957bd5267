// Shows a `Response`'s status and headers on the reply, which Fastify does only after its last hook.

import type { FastifyReply } from 'fastify'
import { setStatus } from './watched-status'

/** Fastify does not copy these from a `Response`, or Node would change its framing on their removal. */
const FRAMING = /^(connection|keep-alive|proxy-connection|te|transfer-encoding|upgrade|content-length|date)$/

/**
 * The status and headers are put on `reply.raw`, and not set with `reply.header`, so that a callback's
 * changes can be told from them.
 */
export class LentResponse {
  readonly response: Response
  readonly #reply: FastifyReply
  readonly #ownStatus: number
  readonly #headers: Array<{
    name: string
    value: string | string[]
    own: number | string | string[] | undefined
    shown: unknown
  }>

  constructor (reply: FastifyReply, response: Response) {
    const { raw } = reply
    this.response = response
    this.#reply = reply
    this.#ownStatus = raw.statusCode
    setStatus(raw, response.status)
    this.#headers = [...new Set(response.headers.keys())].filter(name => !FRAMING.test(name)).map(name => {
      const own = raw.getHeader(name)
      const value = name === 'set-cookie' ? response.headers.getSetCookie() : response.headers.get(name) as string
      raw.setHeader(name, value)
      return { name, value, own, shown: reply.getHeader(name) }
    })
  }

  /** Whether a callback has set or removed something that the `Response` would override. */
  get isChanged (): boolean {
    return this.#reply.statusCode !== this.response.status || this.#untouched().length < this.#headers.length
  }

  /** Leaves on the reply only what was its own, or was set by a callback. */
  undo (wasStatusSet: boolean): void {
    const { raw } = this.#reply
    if (raw.headersSent) return
    if (!wasStatusSet && raw.statusCode === this.response.status) setStatus(raw, this.#ownStatus)
    for (const { name, value, own } of this.#headers) {
      if (raw.getHeader(name) !== value) continue
      if (own === undefined) raw.removeHeader(name)
      else raw.setHeader(name, own)
    }
  }

  /** Makes them the reply's for good, and gives the body to send in the `Response`'s place. */
  unwrap (): unknown {
    const { headers, body } = this.response
    const untouched = this.#untouched()
    this.undo(true)
    for (const { name, value } of untouched) this.#reply.header(name, value)
    // `fetch` gives the decoded body with the encoded one's length.
    if (headers.has('content-length') && !headers.has('content-encoding')) {
      this.#reply.header('content-length', headers.get('content-length'))
    }
    return body ?? undefined
  }

  /** A cookie that a callback sets goes beside the `Response`'s own. */
  #untouched (): Array<{ name: string, value: string | string[] }> {
    const reply = this.#reply
    return this.#headers.filter(
      ({ name, shown }) => reply.raw.hasHeader(name) && (name === 'set-cookie' || reply.getHeader(name) === shown)
    )
  }
}
