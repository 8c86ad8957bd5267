import type { FastifyReply } from 'fastify'
import { InvalidBody } from '../../errors'
import type { Callbacks, Entry } from '../../registry/entry'
import { isError, kindOf } from '../../values'
import type { Around } from '../chain/around'
import { REPLY } from '../chain/callbacks'
import { type Link, nameCallback } from '../chain/link'
import type { Listeners } from '../chain/wait'
import type { Ending } from '../state/ending'
import { isCopyable, PayloadCopy } from './copy'
import { BYTE_HEADERS, Head, presetErrorStatus } from './head'
import { KeptStream } from './kept-stream'
import { LentResponse } from './lent-response'
import { type DroppedStreams, payloadKindOf } from './payload'
import { checkAgainstSchema } from './schema-check'
import type { Untapped } from './untapped'

/** The callback that gets a held reply: for a result, for an error, and for a serialized body. */
export type Taker = 'postHandle' | 'resolveException' | 'beforeSend'

/** What the callback that has the reply has done besides returning. */
const enum Sending { Nothing, Sent, WillSend }

/** A result, an error or a body that waits for the interceptors. It keeps the reply's status and headers true to it. */
export class HeldReply {
  /** For the async callbacks that get it. */
  listeners: Listeners | undefined = undefined
  readonly #reply: FastifyReply
  readonly #untapped: Untapped
  readonly #ending: Ending
  readonly #dropped: DroppedStreams
  #taker: Taker
  #value: unknown = undefined
  #isFailure: boolean
  #error: unknown = undefined
  #stream: KeptStream | undefined = undefined
  #response: LentResponse | undefined = undefined
  #copy: PayloadCopy | undefined = undefined
  /** The innermost link that is yet to be left. */
  #next: Link | undefined
  /** The link whose callback has the reply, and its `around` if that is the callback. */
  #link: Link | undefined = undefined
  #around: Around | undefined = undefined
  #sending = Sending.Nothing
  /** What `Work` gave for the async callback that is being waited for. */
  #ticket: number | undefined = undefined
  /** Who made the payload, if the handler did not, and the payload that they replaced. */
  #author: Entry | undefined = undefined
  #original: unknown = undefined
  /** The headers that the latest callback has set, and the content type if any callback has. */
  #chosen: Set<string> | undefined = undefined
  /** Whether the status was set before Fastify's mark was cleared, to see whether a callback sets one. */
  #hadStatus = false
  /** As they were when the way back last had control. */
  #status = 0
  #head: Head | undefined = undefined

  constructor (reply: FastifyReply, untapped: Untapped, ending: Ending, dropped: DroppedStreams, taker: Taker, value: unknown, from: Link | undefined) {
    this.#next = from
    this.#reply = reply
    this.#untapped = untapped
    this.#ending = ending
    this.#dropped = dropped
    this.#taker = taker
    this.#isFailure = taker === 'resolveException'
    if (!this.#isFailure) {
      this.#take(value)
    } else {
      // Fastify gets what was thrown as it is, where the callbacks get an error that is never falsy.
      this.#value = value
      this.#error = ending.fail(value)
    }
  }

  get taker (): Taker {
    return this.#taker
  }

  /** The error of a `beforeSend` goes straight to Fastify. */
  callbackOf (callbacks: Callbacks): Callbacks[Taker] {
    if (this.#taker === 'postHandle') return callbacks.postHandle
    return this.#taker === 'resolveException' ? callbacks.resolveException : this.#isFailure ? undefined : callbacks.beforeSend
  }

  /** What that callback is given. */
  get value (): unknown {
    if (this.#isFailure) return this.#error
    return this.#taker === 'beforeSend' && this.#response !== undefined ? this.#response.response.body ?? undefined : this.#value
  }

  get isFailure (): boolean {
    return this.#isFailure
  }

  /** What `next()` rejects with. It stays when the error is resolved. */
  get error (): unknown {
    return this.#error
  }

  get status (): number {
    return this.#status
  }

  get head (): Head | undefined {
    return this.#head
  }

  get next (): Link | undefined {
    return this.#next
  }

  get isWaiting (): boolean {
    return this.#ticket !== undefined
  }

  /** Whether the callback that has it is yet to end, or to send the reply that it has promised. */
  get isBusy (): boolean {
    return this.isWaiting || this.expectsSend || this.#isAroundRunning
  }

  get #isAroundRunning (): boolean {
    return this.#around?.isLeft === false
  }

  get link (): Link | undefined {
    return this.#link
  }

  get isWithAround (): boolean {
    return this.#around !== undefined
  }

  /** Whether the callback has said that it answers, as `return reply.sendFile()` does, and has yet to. */
  get expectsSend (): boolean {
    return this.#sending === Sending.WillSend
  }

  /** An `around` cannot answer in an error's place, and no callback answers twice. */
  get maySend (): boolean {
    return this.#sending !== Sending.Sent && !(this.isWithAround && this.#isFailure)
  }

  // What the way back does with it

  handToAround (link: Link): void {
    this.#link = link
    this.#around = link.around
    this.#sending = Sending.Nothing
  }

  /** The way back goes on beyond this link. */
  pass (link: Link): void {
    this.#next = link.outer
  }

  handToCallback (link: Link): void {
    this.#link = link
    this.#around = undefined
    this.#sending = Sending.Nothing
    if (this.#chosen !== undefined) this.#chosen = this.#chosen.has('content-type') ? new Set(['content-type']) : undefined
    if (this.#isFailure) this.#clearStatusMark()
  }

  beginWait (ticket: number): void {
    this.#ticket = ticket
  }

  /** Gives the ticket back. */
  endWait (): number {
    const ticket = this.#ticket as number
    this.#ticket = undefined
    return ticket
  }

  /** Takes what the callback returned. Returning an error is throwing it, as it is in a handler. */
  takeReturned (returned: unknown): void {
    if (returned === REPLY || returned === this.#reply) {
      if (this.#isFailure && this.#sending === Sending.Nothing) this.expectSend()
    } else if (isError(returned)) {
      this.fail(returned)
    } else if (this.#sending === Sending.Nothing) {
      this.#replace(returned)
    } else {
      this.#dropped.add(returned)
    }
  }

  /** Takes the callback's own `reply.send`. */
  takeSent (payload: unknown, isFailure: boolean): void {
    if (isFailure) this.fail(payload)
    else this.#replace(payload)
    this.#sending = Sending.Sent
    this.remember(true)
  }

  expectSend (): void {
    this.#sending = Sending.WillSend
    this.#resetErrorStatus()
  }

  /** The callback has thrown. */
  fail (thrown: unknown): void {
    const error = this.#ending.fail(thrown, nameCallback(this.#taker, this.#link as Link))
    if (!this.#isFailure) {
      this.#chosen = undefined
      this.#letGo()
      this.#reply.removeHeader('etag')
      if (presetErrorStatus(this.#reply, this.#untapped, 500)) this.#hadStatus = false
    }
    if (this.#taker === 'postHandle') this.#taker = 'resolveException'
    this.#isFailure = true
    // An interceptor is not asked about its own `around`'s error.
    this.#next = this.#link?.outer
    this.#sending = Sending.Sent
    this.#value = this.#error = error
  }

  // While the way back waits, and its sender runs on

  /** `withHeaders` costs a copy, which is spared where only a stray callback could send again. */
  remember (withHeaders: boolean): void {
    this.#status = this.#reply.statusCode
    this.#head = withHeaders ? new Head(this.#reply, this.#untapped) : undefined
  }

  /** Undoes what was done to the status and headers since `remember`. */
  restore (): void {
    this.#head?.undoUntil()
    this.#reply.raw.statusCode = this.#status
  }

  get canBeCopied (): boolean {
    return this.#taker === 'postHandle' && this.#author === undefined && isCopyable(this.#value)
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
    if (this.#copy !== undefined) this.#value = this.#copy.asSent
    this.#copy = undefined
  }

  noteHeader (name: string): void {
    (this.#chosen ??= new Set()).add(name.toLowerCase())
  }

  // Its end

  /** Something else has answered. */
  cancel (): void {
    if (!this.#isFailure) this.#letGo()
  }

  /** Gives what Fastify is to send. */
  finish (): unknown {
    const reply = this.#reply
    const response = this.#response
    let final = this.#value
    if (this.#stream !== undefined) final = this.#stream.release()
    // To an `onSend` hook, `undefined` means no change.
    else if (response?.isChanged === true) final = response.unwrap() ?? (this.#taker === 'beforeSend' ? '' : undefined)
    else if (response !== undefined) response.takeBack(false)
    else if (this.#author !== undefined && !this.#isFailure) checkAgainstSchema(reply, final, this.#original, this.#author.name)
    if (this.#hadStatus) this.#untapped.internals.setHasStatus(reply, true)
    return final
  }

  #take (payload: unknown): void {
    this.#value = payload
    const kind = payloadKindOf(payload)
    if (kind === 'stream') this.#stream = KeptStream.of(payload)
    else if (kind === 'response' && !this.#reply.raw.headersSent) this.#borrowFrom(payload as Response)
  }

  #borrowFrom (response: Response): void {
    this.#clearStatusMark()
    this.#response = new LentResponse(this.#reply, response)
  }

  #replace (payload: unknown): void {
    if (payload === this.value && !this.#isFailure) return
    if (this.#taker === 'beforeSend') return this.#replaceBody(payload)

    const reply = this.#reply
    const isTypeUnfit = this.#isFailure ||
      (payloadKindOf(payload) === 'value' && payloadKindOf(this.#value) !== 'value' && !String(reply.getHeader('content-type')).includes('json'))
    this.#original = this.#isFailure ? undefined : this.#value
    this.#resetErrorStatus()
    this.#letGo()
    if (isTypeUnfit && this.#chosen?.has('content-type') !== true) reply.removeHeader('content-type')
    this.#taker = 'postHandle'
    this.#isFailure = false
    this.#author = (this.#link as Link).entry
    this.#take(payload)
  }

  #replaceBody (body: unknown): void {
    const kind = payloadKindOf(body)
    if (kind !== 'text' && kind !== 'binary' && kind !== 'stream') return this.fail(new InvalidBody((this.#link as Link).entry.name, kindOf(body)))
    const chosen = new Set(this.#chosen)
    this.#response?.unwrap()
    this.#response = undefined
    this.#chosen = chosen
    this.#letGo()
    const view = body as ArrayBufferView
    this.#take(kind === 'binary' && !Buffer.isBuffer(body) ? Buffer.from(view.buffer, view.byteOffset, view.byteLength) : body)
  }

  /** What answers an error has the status 200, unless its resolver has set one. */
  #resetErrorStatus (): void {
    if (!this.#isFailure || this.#untapped.internals.hasStatus(this.#reply)) return
    this.#reply.raw.statusCode = 200
    this.#hadStatus = false
  }

  /** Gives up the payload, with all that described it. */
  #letGo (): void {
    const reply = this.#reply
    // A handler's tag for an object is that object's version, whatever bytes it becomes.
    const keepsTag = this.#taker === 'postHandle' && payloadKindOf(this.#value) === 'value'
    this.#response?.takeBack(this.#untapped.internals.hasStatus(reply))
    this.#stream?.forget()
    this.#response = this.#stream = this.#copy = undefined
    if (!this.#isFailure) this.#dropped.add(this.#value)

    if (reply.statusCode === 206 && this.#chosen?.has('content-range') !== true) reply.raw.statusCode = 200
    for (const name of BYTE_HEADERS) {
      if (reply.hasHeader(name) && this.#chosen?.has(name) !== true && !(keepsTag && name === 'etag')) reply.removeHeader(name)
    }
  }

  #clearStatusMark (): void {
    const { internals } = this.#untapped
    this.#hadStatus ||= internals.hasStatus(this.#reply)
    internals.setHasStatus(this.#reply, false)
  }
}
