// Keeps what a stream emits while its reply is held.

import { EventEmitter } from 'node:events'
import { PassThrough, type Readable } from 'node:stream'

/** Beyond this many bytes the source is called to pause. */
const PATIENCE = 1 << 20

/** An old-style stream has `pipe` and events, and perhaps nothing else. */
type Source = EventEmitter &
  Pick<Readable, 'pipe'> &
  Partial<Pick<Readable, 'readableFlowing' | 'pause' | 'resume' | 'destroy'>>

/** A stream that flows already, or an old-style one, waits for no reader. */
export class KeptStream {
  readonly #source: Source
  #relay: PassThrough | undefined = undefined
  readonly #onData = this.#keep.bind(this)
  readonly #onEnd = this.#end.bind(this)

  static of (payload: unknown): KeptStream | undefined {
    return payload instanceof EventEmitter ? new KeptStream(payload as Source) : undefined
  }

  private constructor (source: Source) {
    this.#source = source
    // Unlike `on`, this does not make the stream flow.
    source
      .prependListener('data', this.#onData)
      .prependListener('end', this.#onEnd)
      .prependListener('error', (error: Error) => {
        this.#openRelay.destroy(error)
      })
  }

  /** What to send: the stream itself, or where it has emitted, a relay that starts with what it emitted. */
  release (): unknown {
    const source = this.#source
    const relay = this.#relay
    if (relay === undefined) {
      this.forget()
      return source
    }
    source.off('data', this.#onData)
    relay.on('close', () => source.destroy?.())
    if (relay.writable) {
      source.pipe(relay, { end: false })
      source.resume?.()
    }
    return relay
  }

  /** The listener for errors stays, as the stream may have no other. */
  forget (): void {
    this.#source.off('data', this.#onData).off('end', this.#onEnd)
  }

  get #openRelay (): PassThrough {
    return (this.#relay ??= new PassThrough().on('error', () => {}))
  }

  #keep (chunk: unknown): void {
    // A callback that reads from a paused stream takes what it reads.
    if (this.#source.readableFlowing === false || this.#source.readableFlowing === null) return
    const relay = this.#openRelay
    try {
      relay.write(chunk)
    } catch (error) {
      relay.destroy(error as Error)
    }
    if (relay.writableLength > PATIENCE) this.#source.pause?.()
  }

  #end (): void {
    this.#openRelay.end()
  }
}
