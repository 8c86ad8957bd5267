import type { FastifyReply } from 'fastify'
import { InvalidBody } from '../../errors'
import type { Entry } from '../../registry/entry'
import { kindOf } from '../../values'
import { Course, type Draft } from '../chain/way-back'
import { BYTE_HEADERS, HeadSnapshot } from './head'
import { KeptStream } from './kept-stream'
import { LentResponse } from './lent-response'
import { payloadKindOf } from './payload'
import { checkAgainstSchema } from './schema-check'
import type { Untapped } from './untapped'

export interface Holder {
  readonly reply: FastifyReply
  readonly untapped: Untapped
  drop: (payload: unknown) => void
}

/** A result, an error or a body that waits for the interceptors. It keeps the reply's status and headers true to it. */
export class HeldReply implements Draft {
  readonly #holder: Holder
  #course: Course
  #value: unknown = undefined
  #stream: KeptStream | undefined = undefined
  #response: LentResponse | undefined = undefined
  /** Who made the payload, if the handler did not. */
  #author: Entry | undefined = undefined
  /** The headers that the latest callback has set, and the content type if any callback has. */
  #chosen: Set<string> | undefined = undefined
  /** Whether the status was set before Fastify's mark was cleared, to see whether a callback sets one. */
  #hadStatus = false
  /** As they were when the way back last had control. */
  #status = 0
  #head: HeadSnapshot | undefined = undefined

  constructor (holder: Holder, course: Course, value: unknown) {
    this.#holder = holder
    this.#course = course
    if (course === Course.Error) this.#value = value
    else this.#take(value)
  }

  get course (): Course {
    return this.#course
  }

  get value (): unknown {
    return this.#course === Course.Body && this.#response !== undefined ? this.#response.response.body ?? undefined : this.#value
  }

  get isFailure (): boolean {
    return this.#course === Course.Error || this.#course === Course.Nowhere
  }

  get status (): number {
    return this.#status
  }

  #take (payload: unknown): void {
    this.#value = payload
    const kind = payloadKindOf(payload)
    if (kind === 'stream') this.#stream = KeptStream.of(payload)
    else if (kind === 'response' && !this.#holder.reply.raw.headersSent) this.#borrowFrom(payload as Response)
  }

  #borrowFrom (response: Response): void {
    this.#clearStatusMark()
    this.#response = new LentResponse(this.#holder.reply, response)
  }

  offer (): void {
    if (this.#chosen !== undefined) this.#chosen = this.#chosen.has('content-type') ? new Set(['content-type']) : undefined
    if (this.#course === Course.Error) this.#clearStatusMark()
  }

  noteHeader (name: string): void {
    (this.#chosen ??= new Set()).add(name.toLowerCase())
  }

  /** `withHeaders` costs a copy, which is spared where only a stray callback could send again. */
  remember (withHeaders: boolean): void {
    const { reply, untapped } = this.#holder
    this.#status = reply.statusCode
    this.#head = withHeaders ? new HeadSnapshot(reply, untapped) : undefined
  }

  /** Undoes what was done to the status and headers since `remember`. */
  restore (): void {
    this.#holder.reply.raw.statusCode = this.#status
    this.#head?.restore()
  }

  /** What answers an error has the status 200, unless its resolver has set one. */
  expectReplacement (): void {
    const { reply, untapped } = this.#holder
    if (!this.isFailure || untapped.internals.hasStatus(reply)) return
    reply.raw.statusCode = 200
    this.#hadStatus = false
  }

  replace (payload: unknown, by: Entry): void {
    if (payload === this.value && !this.isFailure) return
    const { reply } = this.#holder
    if (this.#course === Course.Body) return this.#replaceBody(payload, by)

    const isUnfit = this.isFailure ||
      (payloadKindOf(payload) === 'value' && payloadKindOf(this.#value) !== 'value' && !String(reply.getHeader('content-type')).includes('json'))
    this.expectReplacement()
    this.#letGo()
    if (isUnfit && this.#chosen?.has('content-type') !== true) reply.removeHeader('content-type')
    this.#course = Course.Result
    this.#author = by
    this.#take(payload)
  }

  #replaceBody (body: unknown, by: Entry): void {
    const kind = payloadKindOf(body)
    if (kind !== 'text' && kind !== 'binary' && kind !== 'stream') throw new InvalidBody(by.name, kindOf(body))
    const chosen = new Set(this.#chosen)
    this.#response?.unwrap()
    this.#response = undefined
    this.#chosen = chosen
    this.#letGo()
    const view = body as ArrayBufferView
    this.#take(kind === 'binary' && !Buffer.isBuffer(body) ? Buffer.from(view.buffer, view.byteOffset, view.byteLength) : body)
  }

  fail (error: unknown): void {
    const { reply } = this.#holder
    if (!this.isFailure) {
      this.#chosen = undefined
      this.#letGo()
      reply.removeHeader('etag')
      // An error handler that sets no status must not report success.
      if (reply.statusCode < 400) reply.raw.statusCode = 500
    }
    this.#course = this.#course === Course.Body || this.#course === Course.Nowhere ? Course.Nowhere : Course.Error
    this.#value = error
  }

  cancel (): void {
    if (!this.isFailure) this.#letGo()
  }

  /** Gives up the payload, with all that described it. */
  #letGo (): void {
    const { reply, untapped } = this.#holder
    // A handler's tag for an object is that object's version, whatever bytes it becomes.
    const keepsTag = this.#course === Course.Result && payloadKindOf(this.#value) === 'value'
    this.#response?.takeBack(untapped.internals.hasStatus(reply))
    this.#stream?.forget()
    this.#response = this.#stream = undefined
    if (!this.isFailure) this.#holder.drop(this.#value)

    if (reply.statusCode === 206 && this.#chosen?.has('content-range') !== true) reply.raw.statusCode = 200
    for (const name of BYTE_HEADERS) {
      if (reply.hasHeader(name) && this.#chosen?.has(name) !== true && !(keepsTag && name === 'etag')) reply.removeHeader(name)
    }
  }

  #clearStatusMark (): void {
    const { reply, untapped: { internals } } = this.#holder
    this.#hadStatus ||= internals.hasStatus(reply)
    internals.setHasStatus(reply, false)
  }

  /** Ends the hold, and gives what Fastify is to send. */
  finish (): unknown {
    const isAsGiven = this.#stream === undefined && this.#response === undefined && this.#author === undefined && !this.#hadStatus
    return isAsGiven ? this.#value : this.#settle()
  }

  #settle (): unknown {
    const { reply, untapped: { internals } } = this.#holder
    const response = this.#response
    let final = this.#value
    if (this.#stream !== undefined) final = this.#stream.release()
    // To an `onSend` hook, `undefined` means no change.
    else if (response?.isChanged === true) final = response.unwrap() ?? (this.#course === Course.Body ? '' : undefined)
    else if (response !== undefined) response.takeBack(false)
    else if (this.#author !== undefined && !this.isFailure) checkAgainstSchema(reply, final, this.#author.name)
    if (this.#hadStatus) internals.setHasStatus(reply, true)
    return final
  }
}
