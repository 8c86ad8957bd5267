// What a held reply is: a result, an error or a serialized body. It keeps the reply's status and headers true to that.

import type { FastifyReply } from 'fastify'
import { setStatus } from './watched-status'
import { isCopyable, PayloadCopy } from './copy'
import { BYTE_HEADERS, presetErrorStatus } from './head'
import { KeptStream } from './kept-stream'
import { LentResponse } from './lent-response'
import { type DroppedStreams, payloadKindOf } from './payload'
import { checkAgainstSchema } from './schema-check'
import type { Untapped } from './untapped'

export class HeldPayload {
  /** Whether Fastify has serialized it already. */
  readonly isBody: boolean
  readonly #reply: FastifyReply
  readonly #untapped: Untapped
  readonly #dropped: DroppedStreams
  #value: unknown = undefined
  #isFailure = false
  #error: unknown = undefined
  #stream: KeptStream | undefined = undefined
  #response: LentResponse | undefined = undefined
  #copy: PayloadCopy | undefined = undefined
  /** The interceptor that made it, if the handler did not, and the payload that it replaced. */
  #author: string | undefined = undefined
  #original: unknown = undefined
  /** The headers that the latest callback has set, and the content type if any callback has. */
  #chosen: Set<string> | undefined = undefined
  /** Whether the status was set before Fastify's mark was cleared, to see whether a callback sets one. */
  #hadStatus = false

  /**
   * With an `error`, `value` is what was thrown. Fastify gets that as it is, where the callbacks get an
   * error that is never falsy.
   */
  constructor (
    reply: FastifyReply, untapped: Untapped, dropped: DroppedStreams, isBody: boolean, value: unknown, error: unknown
  ) {
    this.isBody = isBody
    this.#reply = reply
    this.#untapped = untapped
    this.#dropped = dropped
    this.#value = value
    this.#error = error
    this.#isFailure = error !== undefined
    if (!this.#isFailure) this.#adopt(value)
  }

  /** What a callback is given. */
  get value (): unknown {
    if (this.#isFailure) return this.#error
    return this.isBody && this.#response !== undefined ? this.#response.response.body ?? undefined : this.#value
  }

  get isFailure (): boolean {
    return this.#isFailure
  }

  /** What `next()` rejects with. It stays when the error is resolved. */
  get error (): unknown {
    return this.#error
  }

  /** Starts noting which status and headers the next callback sets. */
  beginCallback (): void {
    if (this.#chosen !== undefined) {
      this.#chosen = this.#chosen.has('content-type') ? new Set(['content-type']) : undefined
    }
    if (this.#isFailure) this.#clearStatusMark()
  }

  noteHeader (name: string): void {
    (this.#chosen ??= new Set()).add(name.toLowerCase())
  }

  replaceResult (payload: unknown, author: string): void {
    const reply = this.#reply
    const isTypeUnfit =
      this.#isFailure ||
      (payloadKindOf(payload) === 'value' &&
        payloadKindOf(this.#value) !== 'value' &&
        !String(reply.getHeader('content-type')).includes('json'))
    this.#original = this.#isFailure ? undefined : this.#value
    this.resetErrorStatus()
    this.#letGo()
    if (isTypeUnfit && this.#chosen?.has('content-type') !== true) reply.removeHeader('content-type')
    this.#isFailure = false
    this.#author = author
    this.#adopt(payload)
  }

  replaceBody (body: unknown): void {
    const chosen = new Set(this.#chosen)
    this.#response?.unwrap()
    this.#response = undefined
    this.#chosen = chosen
    this.#letGo()
    const view = body as ArrayBufferView
    this.#adopt(
      payloadKindOf(body) === 'bytes' && !Buffer.isBuffer(body)
        ? Buffer.from(view.buffer, view.byteOffset, view.byteLength)
        : body
    )
  }

  fail (error: unknown): void {
    if (!this.#isFailure) {
      this.#chosen = undefined
      this.#letGo()
      this.#reply.removeHeader('etag')
      if (presetErrorStatus(this.#reply, this.#untapped, 500)) this.#hadStatus = false
    }
    this.#isFailure = true
    this.#value = this.#error = error
  }

  /** A payload that `resolveException` returns has the status 200, unless that callback has set another. */
  resetErrorStatus (): void {
    if (!this.#isFailure || this.#untapped.internals.hasStatus(this.#reply)) return
    setStatus(this.#reply.raw, 200)
    this.#hadStatus = false
  }

  get canBeCopied (): boolean {
    return !this.isBody && !this.#isFailure && this.#author === undefined && isCopyable(this.#value)
  }

  keepCopy (): void {
    try {
      this.#copy = new PayloadCopy(this.#value as object)
    } catch {
      // A getter has thrown, which the serializer will report if it reads that member.
    }
  }

  /** Goes on with the copy if the payload was changed after it was sent. */
  checkCopy (): void {
    try {
      if (this.#copy !== undefined) this.#value = this.#copy.asSent
    } catch {
      // As in `keepCopy`.
    }
    this.#copy = undefined
  }

  /** Something else has answered. */
  cancel (): void {
    if (!this.#isFailure) this.#letGo()
  }

  /** Returns what Fastify is to send. */
  finish (): unknown {
    const reply = this.#reply
    const response = this.#response
    let final = this.#value
    if (this.#stream !== undefined) {
      final = this.#stream.release()
    } else if (response?.isChanged === true) {
      final = response.unwrap() ?? (this.isBody ? '' : undefined)
    } else if (response !== undefined) {
      response.undo(false)
    } else if (this.#author !== undefined && !this.#isFailure) {
      checkAgainstSchema(reply, final, this.#original, this.#author)
    }
    if (this.#hadStatus) this.#untapped.internals.setHasStatus(reply, true)
    return final
  }

  #adopt (payload: unknown): void {
    this.#value = payload
    const kind = payloadKindOf(payload)
    if (kind === 'stream') {
      this.#stream = KeptStream.of(payload)
    } else if (kind === 'response' && !this.#reply.raw.headersSent) {
      this.#clearStatusMark()
      this.#response = new LentResponse(this.#reply, payload as Response)
    }
  }

  /** Gives up the payload, with all that described it. */
  #letGo (): void {
    const reply = this.#reply
    // A handler's tag for an object is that object's version, whatever bytes it becomes.
    const keepsTag = !this.isBody && !this.#isFailure && payloadKindOf(this.#value) === 'value'
    this.#response?.undo(this.#untapped.internals.hasStatus(reply))
    this.#stream?.forget()
    this.#response = this.#stream = this.#copy = undefined
    if (!this.#isFailure) this.#dropped.add(this.#value)

    if (reply.statusCode === 206 && this.#chosen?.has('content-range') !== true) setStatus(reply.raw, 200)
    for (const name of BYTE_HEADERS) {
      const isKeptTag = keepsTag && name === 'etag'
      if (reply.hasHeader(name) && this.#chosen?.has(name) !== true && !isKeptTag) reply.removeHeader(name)
    }
  }

  #clearStatusMark (): void {
    const { internals } = this.#untapped
    this.#hadStatus ||= internals.hasStatus(this.#reply)
    internals.setHasStatus(this.#reply, false)
  }
}
