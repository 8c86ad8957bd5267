// Where a held reply is on its way back: which callback has it, and what that callback has done with it.

import type { FastifyReply } from 'fastify'
import { InvalidBody } from '../../errors'
import type { Callbacks } from '../../registry/entry'
import { isError, kindOf } from '../../values'
import { REPLY } from '../chain/callbacks'
import { type Link, nameCallback } from '../chain/link'
import type { Ending } from './ending'
import { setStatus } from '../reply/watched-status'
import { Head } from '../reply/head'
import { HeldPayload } from '../reply/held-payload'
import { type DroppedStreams, payloadKindOf } from '../reply/payload'
import type { Untapped } from '../reply/untapped'

/** The callback that gets a held reply: for a result, for an error, and for a serialized body. */
export type CallbackName = 'postHandle' | 'resolveException' | 'beforeSend'

const enum Holder { Callback, AsyncCallback, Around }

/** What the callback that has the reply has done besides returning. */
const enum Sending { Nothing, Sent, WillSend }

export class HeldReply {
  readonly payload: HeldPayload
  readonly #reply: FastifyReply
  readonly #untapped: Untapped
  readonly #ending: Ending
  readonly #dropped: DroppedStreams
  /** The innermost link that is yet to be left, and the link whose callback has the reply. */
  #next: Link | undefined
  #link: Link | undefined = undefined
  #holder = Holder.Callback
  #sending = Sending.Nothing
  /** The status and headers before the way back paused, so that a second sender's changes can be undone. */
  #status = 0
  #head: Head | undefined = undefined

  constructor (
    reply: FastifyReply,
    untapped: Untapped,
    ending: Ending,
    dropped: DroppedStreams,
    callbackName: CallbackName,
    value: unknown,
    from: Link | undefined
  ) {
    this.payload = new HeldPayload(
      reply,
      untapped,
      dropped,
      callbackName === 'beforeSend',
      value,
      callbackName === 'resolveException' ? ending.fail(value) : undefined
    )
    this.#reply = reply
    this.#untapped = untapped
    this.#ending = ending
    this.#dropped = dropped
    this.#next = from
  }

  get callbackName (): CallbackName {
    return this.payload.isBody ? 'beforeSend' : this.payload.isFailure ? 'resolveException' : 'postHandle'
  }

  /** The error of a `beforeSend` goes straight to Fastify. */
  callbackOf (callbacks: Callbacks): Callbacks[CallbackName] {
    const { isBody, isFailure } = this.payload
    if (isBody) return isFailure ? undefined : callbacks.beforeSend
    return isFailure ? callbacks.resolveException : callbacks.postHandle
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

  /** `undefined` until the way back has begun. */
  get link (): Link | undefined {
    return this.#link
  }

  get isWaiting (): boolean {
    return this.#holder === Holder.AsyncCallback
  }

  get isWithAround (): boolean {
    return this.#holder === Holder.Around
  }

  /** Whether the callback that has it is yet to end, or to send the reply that it has promised. */
  get isBusy (): boolean {
    return this.isWaiting || this.expectsSend || (this.isWithAround && this.#link?.around?.isLeft === false)
  }

  /** Whether the callback has said that it answers, as `return reply.sendFile()` does, and has yet to. */
  get expectsSend (): boolean {
    return this.#sending === Sending.WillSend
  }

  /** An `around` cannot answer in an error's place, and no callback answers twice. */
  get maySend (): boolean {
    return this.#sending !== Sending.Sent && !(this.isWithAround && this.payload.isFailure)
  }

  handToAround (link: Link): void {
    this.#link = link
    this.#holder = Holder.Around
    this.#sending = Sending.Nothing
  }

  handToCallback (link: Link): void {
    this.#link = link
    this.#holder = Holder.Callback
    this.#sending = Sending.Nothing
    this.payload.beginCallback()
  }

  /** The way back goes on beyond this link. */
  pass (link: Link): void {
    this.#next = link.outer
  }

  beginWait (): void {
    this.#holder = Holder.AsyncCallback
  }

  endWait (): void {
    this.#holder = Holder.Callback
  }

  /** Acts on what the callback returned. Returning an error counts as throwing it, as it does in a handler. */
  applyReturned (returned: unknown): void {
    if (returned === REPLY || returned === this.#reply) {
      if (this.payload.isFailure && this.#sending === Sending.Nothing) this.expectSend()
    } else if (isError(returned)) {
      this.fail(returned)
    } else if (this.#sending === Sending.Nothing) {
      this.#replace(returned)
    } else {
      this.#dropped.add(returned)
    }
  }

  /** Acts on the callback's own `reply.send`. */
  applySent (payload: unknown, isFailure: boolean): void {
    if (isFailure) this.fail(payload)
    else this.#replace(payload)
    this.#sending = Sending.Sent
    this.remember(true)
  }

  expectSend (): void {
    this.#sending = Sending.WillSend
    this.payload.resetErrorStatus()
  }

  /** The callback has thrown. */
  fail (thrown: unknown): void {
    this.payload.fail(this.#ending.fail(thrown, nameCallback(this.callbackName, this.#link as Link)))
    // An interceptor is not asked about its own `around`'s error.
    this.#next = this.#link?.outer
    this.#sending = Sending.Sent
  }

  /**
   * Saves the status for `restore`. Saving the headers too costs a copy, so that is skipped when the handler has
   * returned its result and cannot send again.
   */
  remember (withHeaders: boolean): void {
    this.#status = this.#reply.statusCode
    this.#head = withHeaders ? new Head(this.#reply, this.#untapped) : undefined
  }

  /** Undoes what was done to the status and headers since `remember`. */
  restore (): void {
    this.#head?.undoUntil()
    setStatus(this.#reply.raw, this.#status)
  }

  #replace (value: unknown): void {
    const { payload } = this
    const { name } = (this.#link as Link).entry
    if (value === payload.value && !payload.isFailure) return
    if (!payload.isBody) payload.replaceResult(value, name)
    else if (['text', 'bytes', 'stream'].includes(payloadKindOf(value))) payload.replaceBody(value)
    else this.fail(new InvalidBody(name, kindOf(value)))
  }
}
