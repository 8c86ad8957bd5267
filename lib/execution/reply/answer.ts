import type { FastifyReply } from 'fastify'
import { isPage, type ModelAndView } from '../../model-and-view'
import type { Link } from '../chain/link'
import { tolerateSecondWriter } from '../state/connection'
import type { Ending } from '../state/ending'
import { CurrentSender, Sender } from '../state/sender'
import type { Work } from '../state/work'
import { HeldReply, type Taker } from './held-reply'
import { DroppedStreams } from './payload'
import { decideSecondSend, overtakes, Stage, Verdict } from './second-send'
import type { Untapped } from './untapped'
import { renderView } from './view'

export type Done = (error?: unknown, payload?: unknown) => void

/** A second reply whose sender is not known yet. */
interface Undecided {
  readonly payload: unknown
  readonly isError: boolean
  readonly status: number
  /** Whether nobody but the callback that has the held reply was running when it came. */
  isCallbacks: boolean
  timer?: NodeJS.Timeout
}

/** How long a second reply gives the first to go out, in milliseconds. One that would lift a refusal gives it longer. */
const PAUSE = 100
const PAUSE_BEFORE_LIFTING = 1000

/** Calls `listener` once the promises have settled that need no I/O and no timer. */
function afterThisTurn (listener: () => void): void {
  queueMicrotask(() => { process.nextTick(listener) })
}

/** Stands between `reply.send` and Fastify's own: holds one reply at a time, hands it over, and deals with any second one. */
export class Answer {
  readonly sender = new CurrentSender()
  readonly dropped = new DroppedStreams()
  readonly #reply: FastifyReply
  readonly #untapped: Untapped
  readonly #ending: Ending
  readonly #work: Work
  /** Called when the answer has moved on by itself, after a wait. */
  readonly #onEvent: () => void
  #stage = Stage.Open
  #hasErred = false
  #held: HeldReply | undefined = undefined
  /** Whether the first reply came by a call of `reply.send`, whose caller may go on to do more. */
  #wasSentByCall = false
  /** Whether the turn of the event loop of that call is still on; `undefined` until that matters. */
  #isSendersTurn: boolean | undefined = undefined
  /** The reply's status when Fastify's `send` last returned. */
  #status = 0
  #undecided: Undecided | undefined = undefined
  /** Counts the times that an error handler or the not-found handler was asked to answer. */
  #askings = 0

  constructor (reply: FastifyReply, untapped: Untapped, ending: Ending, work: Work, onEvent: () => void) {
    this.#reply = reply
    this.#untapped = untapped
    this.#ending = ending
    this.#work = work
    this.#onEvent = onEvent
  }

  get stage (): Stage {
    return this.#stage
  }

  get held (): HeldReply | undefined {
    return this.#held
  }

  get isUnanswered (): boolean {
    return this.#stage === Stage.Open && !this.#reply.raw.writableEnded
  }

  /** Whether the plugin has a reply that Fastify is yet to get. */
  get isKept (): boolean {
    return this.#stage === Stage.Held || this.#stage === Stage.Rendering
  }

  /** Whether it needs nothing more from the plugin. */
  get isSettled (): boolean {
    return this.#stage === Stage.Sent || this.#stage === Stage.Bypassed
  }

  /** Whether Fastify was given an error, so that any reply since is an error handler's. */
  get hasErred (): boolean {
    return this.#hasErred
  }

  /** `Bypassed` is never left. Any other stage may follow any. */
  #become (stage: Stage): void {
    if (this.#stage !== Stage.Bypassed) this.#stage = stage
    if (stage === Stage.Erring) this.#hasErred = true
  }

  // Holding

  noteFirstSender (sender: Sender): void {
    this.#wasSentByCall = sender !== Sender.Result
    this.#isSendersTurn = undefined
  }

  /** What the caller of `send` does to a held reply in the rest of its synchronous run comes too late, as in plain Fastify. */
  beginSendersRun (): void {
    this.sender.beginRun(() => {
      this.#held?.restore()
      this.#onEvent()
    })
  }

  hold (taker: Taker, value: unknown, from: Link | undefined): HeldReply {
    this.#become(Stage.Held)
    return (this.#held = new HeldReply(this.#reply, this.#untapped, this.#ending, this.dropped, taker, value, from))
  }

  /** Whether the caller of `send` could still change the held payload. */
  get isPayloadAtRisk (): boolean {
    return this.#wasSentByCall && this.#held?.payload.canBeCopied === true
  }

  /** Whether the way back has waited already, so that the caller of `send` has ended its synchronous run. */
  get hasPaused (): boolean {
    return this.#isSendersTurn !== undefined
  }

  /** The way back is about to wait, and others get to run. */
  pause (held: HeldReply): void {
    held.remember(this.#wasSentByCall || held.payload.isFailure)
    if (!this.#wasSentByCall || this.hasPaused) return
    this.#isSendersTurn = true
    afterThisTurn(() => { this.#isSendersTurn = false })
  }

  /** The callback that was waited for has ended. */
  resume (held: HeldReply): void {
    if (this.#undecided !== undefined) this.#endDoubt(held, this.#undecided.isCallbacks)
    held.payload.checkCopy()
  }

  /** Ends the hold, and gives what Fastify is to send. */
  release (held: HeldReply): unknown {
    this.#held = undefined
    return held.payload.finish()
  }

  /** Gives up whatever reply the plugin has, so that another can take its place. */
  reopen (): void {
    const held = this.#held
    this.#held = undefined
    this.#become(Stage.Open)
    this.dropped.add(this.#takeUndecided()?.payload)
    held?.payload.cancel()
  }

  /** No reply is to come through `send`. */
  bypass (): void {
    if (this.isSettled) return
    this.reopen()
    this.#become(Stage.Bypassed)
  }

  // Handing over

  /** Calls Fastify's `send`. What that throws becomes the request's error, as there may be no caller to catch it. */
  deliver (payload: unknown, isError: boolean): void {
    try {
      this.#send(payload, isError)
    } catch (error) {
      if (isError) this.#reply.raw.destroy(error as Error)
      else this.deliver(this.#ending.fail(error), true)
    }
  }

  #send (payload: unknown, isError: boolean): void {
    const reply = this.#reply
    const { methods, internals, isSent } = this.#untapped
    if (isSent.call(reply)) this.dropped.add(payload)
    else if (!isError && isPage(payload)) return this.#render(payload)
    this.#become(isError ? Stage.Erring : Stage.Sending)
    if (isError && !(payload instanceof Error)) internals.setErrorMark(reply, true)
    const sender = this.sender.become(Sender.Fastify)
    try {
      methods.send.call(reply, payload)
    } catch (error) {
      this.#become(Stage.Erring)
      throw error
    } finally {
      this.sender.become(sender)
      this.#status = reply.raw.statusCode
    }
  }

  #render (page: ModelAndView): void {
    const deliver = (payload: unknown, isError: boolean): void => {
      if (this.#stage !== Stage.Rendering) return
      if (this.#reply.raw.headersSent) this.bypass()
      else this.deliver(payload, isError)
      this.#onEvent()
    }
    this.#become(Stage.Rendering)
    this.#status = this.#reply.raw.statusCode
    renderView(this.#reply, page).then(html => { deliver(html, false) }, (error: unknown) => { deliver(this.#ending.fail(error), true) })
  }

  /** Lets Fastify go on from this plugin's `onSend` hook. */
  leaveOnSend (done: Done, body: unknown, isError: boolean): void {
    const sender = this.sender.become(Sender.Fastify)
    this.#become(isError ? Stage.Erring : Stage.Sent)
    try {
      if (isError) done(body)
      else done(null, body)
    } catch (error) {
      // Within its own `send`, Fastify catches this as it does from any hook.
      if (sender === Sender.Fastify) throw error
      this.deliver(this.#ending.fail(error), true)
    } finally {
      this.sender.become(sender)
    }
  }

  // Fastify's error path

  /** Serializers, payload hooks and streams fail without passing `send`. */
  noteError (error: unknown): void {
    if (this.#stage === Stage.Erring || this.#stage === Stage.Bypassed) return
    this.#ending.fail(error)
    this.#become(Stage.Erring)
    if (this.sender.is(Sender.Handler)) this.sender.become(Sender.Unknown)
  }

  /** An error handler or the not-found handler is to answer. Gives the number by which `isAskedFor` knows this asking. */
  ask (): number {
    if (!this.isKept) this.#become(Stage.Handling)
    return ++this.#askings
  }

  /** Whether that handler's answer is still the one that the request lacks. */
  isAskedFor (asking: number): boolean {
    return asking === this.#askings && (this.#stage === Stage.Handling || this.#stage === Stage.Owed)
  }

  /** The handler that was asked has ended, or waits on `reply`. */
  endAsking (asking = this.#askings): void {
    if (this.isAskedFor(asking)) this.#become(Stage.Owed)
  }

  // Second replies

  decide (sender: Sender, isError: boolean, second = this.#reply.raw.statusCode): Verdict {
    if (this.#held?.expectsSend === true) return Verdict.Replace
    // Fastify refuses it, and says so in its own words.
    if (this.#untapped.isSent.call(this.#reply)) return Verdict.Send
    // An error that an error handler has passed on goes through no `onError` hook.
    const stage = this.#stage === Stage.Erring && this.#askings > 0 ? Stage.Sending : this.#stage
    return decideSecondSend({ stage, sender, isError, first: this.#status, second, isHandlerLate: this.sender.hasErrorPath })
  }

  /** A `send` for a request that has a reply already. */
  takeSecond (payload: unknown, isError: boolean, sender: Sender): void {
    const verdict = this.decide(sender, isError)
    const isHandlers = verdict === Verdict.Drop ? sender !== Sender.Fastify : this.#untapped.isSent.call(this.#reply)
    if (isHandlers) this.#work.excuseSend()
    switch (verdict) {
      case Verdict.Drop: return this.#drop(payload, isError, sender)
      case Verdict.Replace: return this.#replace(this.#held as HeldReply, payload, isError)
      case Verdict.Doubt: return this.#doubt(this.#held as HeldReply, payload, isError)
      case Verdict.Wait: return this.#wait(payload)
      case Verdict.Send:
        // Fastify's error for a body that the client cut off is no failure.
        if (isError && (this.#ending.outcome !== 'aborted' || this.#work.hasHandlerStarted)) this.#ending.fail(payload)
        // The first may be in an async hook still, and come out of it later.
        if (sender === Sender.Unknown && (this.#stage === Stage.Sending || this.#stage === Stage.Sent) && !isHandlers) tolerateSecondWriter(this.#reply.raw)
        this.#send(payload, isError)
        if (this.sender.is(Sender.Unknown) && this.isKept) this.beginSendersRun()
    }
  }

  #replace (held: HeldReply, payload: unknown, isError: boolean): void {
    if (held.maySend) held.takeSent(payload, isError)
    else this.#drop(payload, isError, Sender.Callback)
  }

  /** It is the async callback's if the handler has ended or waits on `reply`, and the callback ends in the same turn. */
  #doubt (held: HeldReply, payload: unknown, isError: boolean): void {
    const { raw } = this.#reply
    if (this.#undecided !== undefined) {
      raw.statusCode = this.#undecided.status
      return this.dropped.add(payload)
    }
    const second: Undecided = this.#undecided = { payload, isError, status: raw.statusCode, isCallbacks: false }
    const work = this.#work
    // One microtask shows a handler that had ended before this call, and not yet one that ends after it.
    queueMicrotask(() => { second.isCallbacks = work.isWaitingOnReply || (!work.isInnerRunning && this.#isSendersTurn !== true) })
    afterThisTurn(() => { if (this.#undecided === second) this.#endDoubt(held, false) })
  }

  #endDoubt (held: HeldReply, isCallbacks: boolean): void {
    const { payload, isError, status } = this.#takeUndecided() as Undecided
    if (isCallbacks || (!held.payload.isFailure && overtakes(held.status, status, isError))) this.#replace(held, payload, isError)
    else this.#drop(payload, isError, Sender.Unknown)
  }

  /** It is a stray one of the handler's if the first goes out. Otherwise whoever had the first has sent this in its place. */
  #wait (payload: unknown): void {
    if (this.#undecided !== undefined) {
      // One of the two is the handler's.
      this.#work.excuseSend()
      return this.#drop(payload, false, Sender.Unknown)
    }
    const { raw } = this.#reply
    const second: Undecided = this.#undecided = { payload, isError: false, status: raw.statusCode, isCallbacks: false }
    const wouldLift = this.#keepRefusal()
    second.timer = setTimeout(() => {
      this.dropIfFirstIsOut()
      if (this.#takeUndecided() === undefined) return this.#onEvent()
      tolerateSecondWriter(raw)
      // After a time limit it may be the handler's late success, unless the handler is still at work.
      raw.statusCode = this.sender.hasErrorPath && !this.#work.isInnerRunning && second.status < 300 ? 503 : second.status
      this.deliver(payload, false)
      this.#onEvent()
    }, wouldLift ? PAUSE_BEFORE_LIFTING : PAUSE)
  }

  dropIfFirstIsOut (): void {
    if (this.#undecided?.timer === undefined || !this.#reply.raw.headersSent) return
    this.#work.excuseSend()
    this.#drop(this.#takeUndecided()?.payload, false, Sender.Unknown)
  }

  #takeUndecided (): Undecided | undefined {
    const second = this.#undecided
    this.#undecided = undefined
    clearTimeout(second?.timer)
    return second
  }

  /** Puts back the status of a refusal that a second sender has lifted, and says whether there was one. Any other change may be a hook's. */
  #keepRefusal (): boolean {
    const { raw } = this.#reply
    const isLifted = this.#status >= 300 && raw.statusCode < 300 && !raw.headersSent
    if (isLifted) raw.statusCode = this.#status
    return isLifted
  }

  /** Drops a second reply, and undoes the status and headers that came with it. */
  #drop (payload: unknown, isError: boolean, sender: Sender): void {
    const { raw, log } = this.#reply
    const held = this.#held
    // Fastify sends this for any async handler that returns nothing.
    const isEmpty = payload === undefined && !isError
    if (held !== undefined) {
      if (!isEmpty || raw.statusCode !== held.status) held.restore()
    } else if (sender === Sender.Handler && !raw.headersSent) {
      // No hook can have run since the first `send` returned.
      raw.statusCode = this.#status
    } else if (!isEmpty) {
      this.#keepRefusal()
    }

    if (isError) return log.error({ err: this.#ending.fail(payload) }, 'An error came after the reply was sent')
    if (isEmpty) return
    this.dropped.add(payload)
    const isForError = held?.payload.isFailure ?? this.#hasErred
    log.warn(`A second reply was dropped. ${isForError ? "To answer in an error's place, use resolveException" : 'To replace the payload in postHandle, return the new one'}`)
  }

  /** The request has ended. */
  close (): void {
    this.sender.endErrorPath()
    if (this.#undecided !== undefined) this.dropped.add(this.#takeUndecided()?.payload)
    this.dropped.close()
  }
}
