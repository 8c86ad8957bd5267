import type { FastifyReply } from 'fastify'
import { ModelAndView } from '../model-and-view'
import { ignore } from '../values'
import { startConcurrentHandling } from './concurrent'
import { type Done, type Exchange, Phase, proceed } from './exchange'
import { onStreamError, type PayloadKind, payloadKindOf, streamOf } from './payload'
import { renderView } from './view'

/** The handler's reply, from before Fastify or another plugin touched it. */
export class Result {
  readonly original: unknown
  readonly status: number
  readonly hadType: boolean
  readonly hadEtag: boolean
  /** As the `postHandle`s have left it. */
  payload: unknown
  /** A second `send` with another status is meant as a replacement; with this one it is a duplicate. */
  latestStatus: number
  /** An ETag that an earlier hook derived from the original. */
  etagOnArrival: unknown = undefined
  /** Set during the synchronous part of a `postHandle`, where a `send` can only be its own. */
  inPostHandle = false
  /** Whether a `postHandle` set the content type. */
  typeChosen = false
  /** What a `postHandle` or an `around` threw. It is sent instead. */
  failure: unknown = undefined

  constructor (reply: FastifyReply, payload: unknown, kind: PayloadKind) {
    this.original = payload
    this.payload = payload
    this.status = this.latestStatus = reply.statusCode
    this.hadType = reply.hasHeader('content-type')
    // A value with no type is held before any `onSend` hook can tag it.
    this.hadEtag = (kind !== 'value' || this.hadType) && reply.hasHeader('etag')
  }
}

/** A reply that waits in one of Fastify's payload hooks. */
export interface HeldReply {
  /** Whether that is `onSend`, or else `preSerialization`. */
  readonly serialized: boolean
  /** What the hook was given, and the status then. */
  readonly given: unknown
  readonly status: number
  readonly done: Done
  /** `undefined` for an error's reply, which waits only for the `around`s. */
  readonly result: Result | undefined
}

export function replacePayload (exchange: Exchange, result: Result, payload: unknown): void {
  if (payload === result.payload) return
  // Closed only at the end, as the replacement may be reading from it.
  dropPayload(exchange, result.payload)
  result.payload = payload
  guardStream(payload)
}

export function dropPayload (exchange: Exchange, payload: unknown): void {
  if (streamOf(payload) !== undefined) (exchange.leftovers ??= []).push(payload)
}

export function guardStream (payload: unknown): void {
  const stream = streamOf(payload)
  if (stream !== undefined) onStreamError(stream, ignore)
}

/** Hands the held reply back to Fastify. */
export function release (exchange: Exchange): void {
  const { held, reply } = exchange
  if (held === undefined) return
  const { result, done } = held
  exchange.held = undefined

  if (result === undefined) {
    exchange.phase = Phase.Sent
    proceed(done)
  } else if (result.failure !== undefined) {
    exchange.phase = Phase.Answering
    dropPayload(exchange, result.payload)
    forgetPayloadHeaders(reply, result)
    // An error handler that sets no status must not report success.
    if (reply.statusCode < 400) reply.code(500)
    done(result.failure)
  } else {
    exchange.phase = Phase.Released
    result.latestStatus = reply.statusCode
    if (result.payload instanceof ModelAndView) sendView(exchange, held, result, result.payload)
    else if (result.payload === result.original) handOver(exchange, held, undefined)
    else sendReplacement(exchange, held, result)
  }
}

function sendView (exchange: Exchange, held: HeldReply, result: Result, page: ModelAndView): void {
  const { reply } = exchange
  forgetOriginal(reply, held, result)
  if (!result.typeChosen && !result.hadType) reply.removeHeader('content-type')
  renderView(reply, page, html => { if (exchange.phase === Phase.Released) resend(exchange, html) }, held.done)
}

function sendReplacement (exchange: Exchange, held: HeldReply, result: Result): void {
  const { reply } = exchange
  const { payload, original } = result
  const kind = payloadKindOf(payload)
  const sameKind = kind === payloadKindOf(original)
  // An earlier hook may have derived an ETag, a 304 or another body from the old payload.
  const untouched = held.given === original && held.status === result.status && result.etagOnArrival === undefined

  forgetOriginal(reply, held, result)
  const fitsHook = kind === 'value' ? !held.serialized : kind !== 'binary' || Buffer.isBuffer(payload)
  if (sameKind && untouched && fitsHook) return handOver(exchange, held, payload)

  const unfit = kind === 'value' && !String(reply.getHeader('content-type')).includes('json')
  if (!result.typeChosen && (!result.hadType || unfit)) reply.removeHeader('content-type')
  try {
    resend(exchange, payload)
  } catch (error) {
    held.done(error)
  }
}

/** Undoes what an earlier hook derived from the payload that was replaced. */
function forgetOriginal (reply: FastifyReply, held: HeldReply, result: Result): void {
  if (held.status !== result.status && reply.statusCode === held.status) reply.code(result.status)
  result.latestStatus = reply.statusCode
  forgetPayloadHeaders(reply, result)
}

function forgetPayloadHeaders (reply: FastifyReply, result: Result): void {
  reply.removeHeader('content-length')
  if (result.etagOnArrival !== undefined && reply.getHeader('etag') === result.etagOnArrival) reply.removeHeader('etag')
}

/** Starts Fastify's sending over, as a hook cannot turn a value into text or back. */
function resend ({ original, reply }: Exchange, payload: unknown): void {
  original?.send.call(reply, payload)
}

function handOver (exchange: Exchange, { serialized, given, done }: HeldReply, replacement: unknown): void {
  if (serialized) markSent(exchange, replacement ?? given)
  proceed(done, replacement)
}

/** The reply has passed this plugin's `onSend` hook. */
export function markSent (exchange: Exchange, payload: unknown): void {
  const { raw } = exchange.reply
  const fromHandler = exchange.phase === Phase.Released
  exchange.phase = Phase.Sent
  exchange.wakeWaiters()

  const stream = typeof payload === 'string' ? undefined : streamOf(payload)
  if (stream === undefined) return
  // Once the headers are out, Fastify only destroys the response, which would look like a client that left.
  onStreamError(stream, error => {
    const closedByFastify = error.code === 'ERR_STREAM_PREMATURE_CLOSE' && (!raw.headersSent || raw.writableEnded)
    if (!exchange.over && !closedByFastify) exchange.fail(error)
  })
  if (fromHandler && streamOf(exchange.result?.payload) !== undefined) startConcurrentHandling(exchange)
}
