import { AsyncLocalStorage } from 'node:async_hooks'

/** Whose code is running, as far as that can be known. */
export const enum Voice {
  Unknown,
  /** The handler's synchronous part, or the rest of the synchronous run in which someone called `reply.send`. */
  Sender,
  /** Fastify, passing on what the handler returned or threw. */
  Result,
  /** Fastify's own `send`, with the hooks and error handlers that it calls at once. */
  Fastify,
  /** Async code that answers an error while the handler runs on. */
  ErrorPath
}

/** It slows all promises on some versions of Node, so it is enabled only while a request is on an error path. */
const errorPaths = new AsyncLocalStorage<Speaker>()
let openPaths = 0

/** The handler, the hooks and the callbacks all share one `reply`. This knows which of them is using it. */
export class Speaker {
  #voice = Voice.Unknown
  #hasErrorPath = false

  get isSilent (): boolean {
    return this.#voice === Voice.Unknown
  }

  /** Returns the voice from before. */
  become (voice: Voice): Voice {
    const before = this.#voice
    this.#voice = voice
    return before
  }

  /** The voice of the `send` that is being called. */
  identify (): Voice {
    const voice = this.#voice
    if (voice === Voice.Result) this.#voice = Voice.Unknown
    if (voice !== Voice.Unknown || !this.#hasErrorPath) return voice
    return errorPaths.getStore() === this ? Voice.ErrorPath : Voice.Sender
  }

  /** The caller of `send` keeps the voice until its synchronous run has ended, which is before anything queued from now on. */
  beginTurn (onEnd: () => void): void {
    const end = (): void => { if (this.endTurn()) onEnd() }
    this.#voice = Voice.Sender
    process.nextTick(end)
    queueMicrotask(end)
  }

  /** Says whether there was a turn to end. */
  endTurn (): boolean {
    if (this.#voice !== Voice.Sender) return false
    this.#voice = Voice.Unknown
    return true
  }

  /** Marks all that follows from `answer`, so that the handler's late `send` is not taken for an async error handler's. */
  runErrorPath (answer: () => void): void {
    if (!this.#hasErrorPath) openPaths++
    this.#hasErrorPath = true
    errorPaths.run(this, answer)
  }

  endErrorPath (): void {
    if (!this.#hasErrorPath) return
    this.#hasErrorPath = false
    if (--openPaths === 0) errorPaths.disable()
  }
}
