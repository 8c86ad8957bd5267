// What is still running for a request, and so keeps its cleanup waiting.

export class RunningWork {
  /** The inner part: a `preHandle`, an `around` before its `next()`, handlers. */
  #inner = 0
  #hasHandlerStarted = false
  /** Whether the inner part waits on `reply`, and so cannot end before the response has. */
  #isWaitingOnReply = false
  /** Whether the handler has returned nothing, and is to send from a callback. */
  #owesSend = false
  /** Async callbacks after the handler. */
  #callbacks = 0
  /** Counts the times that `completionTimeout` gave up on all that was running. */
  #givenUp = 0
  #onHandlerEnd: Array<() => void> | undefined = undefined

  beginInner (): void {
    this.#inner++
  }

  beginHandler (): void {
    this.#hasHandlerStarted = true
    this.#inner++
  }

  endInner (): void {
    this.#inner--
    this.#isWaitingOnReply = false
  }

  /**
   * The handler has returned without a result, and will send from a callback. After `reply.callNotFound()`, the
   * not-found handler is running and will answer instead.
   */
  expectSend (): void {
    this.#owesSend = this.#inner === 0
  }

  stopExpectingSend (): void {
    this.#owesSend = false
  }

  waitOnReply (isWaiting: boolean): void {
    this.#isWaitingOnReply = isWaiting && this.#inner > 0
  }

  /** Returns a ticket to pass to `endCallback`. */
  beginCallback (): number {
    this.#callbacks++
    return this.#givenUp
  }

  /** Returns `false` if `completionTimeout` has given up on the callback meanwhile. */
  endCallback (ticket: number): boolean {
    if (ticket === this.#givenUp) this.#callbacks--
    return ticket === this.#givenUp
  }

  giveUp (): void {
    this.#givenUp++
    this.#callbacks = 0
    this.#owesSend = false
  }

  /** Resolves at the first `reportHandlerEnd` at which the handler has ended, or waits on `reply`. */
  handlerEnded (): Promise<void> {
    const promise = new Promise<void>(resolve => { (this.#onHandlerEnd ??= []).push(resolve) })
    this.reportHandlerEnd()
    return promise
  }

  reportHandlerEnd (): void {
    if (this.#onHandlerEnd === undefined || (this.#hasHandlerStarted && this.maySend && !this.#isWaitingOnReply)) return
    for (const resolve of this.#onHandlerEnd.splice(0)) resolve()
  }

  get hasHandlerStarted (): boolean {
    return this.#hasHandlerStarted
  }

  get isGivenUp (): boolean {
    return this.#givenUp > 0
  }

  get isWaitingOnReply (): boolean {
    return this.#isWaitingOnReply
  }

  get isInnerRunning (): boolean {
    return this.#inner > 0 && !this.#isWaitingOnReply && this.#givenUp === 0
  }

  /** Whether the handler, or a guard before it, is yet to end and does not wait on `reply`. */
  get isHandlerRunning (): boolean {
    return this.isInnerRunning || this.#owesSend
  }

  /** Whether the inner part may yet call `reply.send`. */
  get maySend (): boolean {
    return this.#inner > 0 || this.#owesSend
  }

  get hasCallbacks (): boolean {
    return this.#callbacks > 0
  }

  get owesSend (): boolean {
    return this.#owesSend
  }
}
