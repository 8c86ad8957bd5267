// The kinds of payload, and the streams that will not be sent.

import { finished } from 'node:stream'
import { ignore, isObject } from '../../values'

/** The ways in which `reply.send` treats a payload. Only a `value` is serialized. */
export type PayloadKind = 'empty' | 'text' | 'bytes' | 'stream' | 'response' | 'value'

export function payloadKindOf (payload: unknown): PayloadKind {
  if (payload === undefined) return 'empty'
  if (typeof payload === 'string') return 'text'
  try {
    return isObject(payload) ? kindOfObject(payload) : 'value'
  } catch {
    // A getter has thrown. Fastify reads the same members, and then fails the request.
    return 'value'
  }
}

function kindOfObject (payload: Record<string, unknown>): PayloadKind {
  if (typeof payload.pipe === 'function' || typeof payload.getReader === 'function') return 'stream'
  if ((payload as { [Symbol.toStringTag]?: unknown })[Symbol.toStringTag] === 'Response') return 'response'
  return payload.buffer instanceof ArrayBuffer ? 'bytes' : 'value'
}

export type Stream = Partial<Pick<ReadableStream, 'cancel' | 'locked'>> & { destroy?: () => void }

/** The stream that a payload is or has, if any. */
export function streamOf (payload: unknown): Stream | undefined {
  if (typeof payload !== 'object') return undefined
  const kind = payloadKindOf(payload)
  if (kind === 'response') return (payload as Response).body ?? undefined
  return kind === 'stream' ? payload as Stream : undefined
}

/** Also keeps a stream that fails while nobody else listens from crashing the process. */
export function onStreamError (stream: Stream, listener: (error: NodeJS.ErrnoException) => void): void {
  try {
    finished(stream as NodeJS.ReadableStream, { writable: false }, error => { if (error) listener(error) })
  } catch {
    // A look-alike that Node cannot watch. Its failure then shows as an abort.
  }
}

/**
 * Streams that were replaced or dropped. They are closed only at the request's end, as a
 * replacement may read from them.
 */
export class DroppedStreams {
  /** `null` once the request has ended. */
  #streams: Stream[] | null | undefined = undefined

  get isEmpty (): boolean {
    return !this.#streams
  }

  /** Takes any payload that will not be sent. */
  add (payload: unknown): void {
    const stream = streamOf(payload)
    if (stream === undefined) return
    onStreamError(stream, ignore)
    if (this.#streams === null) close(stream)
    else (this.#streams ??= []).push(stream)
  }

  close (): void {
    this.#streams?.forEach(close)
    this.#streams = null
  }
}

/** Frees the file or connection behind a stream. */
function close (stream: Stream): void {
  if (stream.locked === false) stream.cancel?.().catch(ignore)
  else stream.destroy?.()
}
