import type { FastifyReply } from 'fastify'
import { isPage, type ModelAndView } from '../../model-and-view'
import type { Host } from '../chain/host'
import type { Link } from '../chain/link'
import { Course } from '../chain/way-back'
import { Answer, AnswerState } from '../state/answer'
import { Hold, type HoldOwner, overtakes } from './hold'
import { Speaker, Voice } from './speaker'
import type { Untapped } from './untapped'
import { renderView } from './view'

export type Done = (error?: unknown, payload?: unknown) => void

export interface OutboxHost extends Host {
  /** A hold has gone async. */
  onSuspend: () => void
  /** A hold has ended, with what Fastify is to send. */
  onRelease: (course: Course, payload: unknown, isError: boolean) => void
}

/** Stands between `reply.send` and Fastify's own: holds one reply at a time, hands it over, and keeps out any second one. */
export class Outbox implements HoldOwner {
  readonly host: OutboxHost
  readonly untapped: Untapped
  readonly answer = new Answer()
  readonly speaker = new Speaker()
  readonly #reply: FastifyReply
  #hold: Hold | undefined = undefined
  #wasSentByCall = false
  /** The status with which Fastify got the reply. */
  #givenStatus = 0

  constructor (host: OutboxHost, untapped: Untapped) {
    this.host = host
    this.untapped = untapped
    this.#reply = host.reply
  }

  get hold (): Hold | undefined {
    return this.#hold
  }

  get wasSentByCall (): boolean {
    return this.#wasSentByCall
  }

  get isUnanswered (): boolean {
    return this.answer.isOpen && !this.#reply.raw.writableEnded
  }

  noteSender (voice: Voice): void {
    this.#wasSentByCall = voice !== Voice.Result
  }

  /** What the sender does to a held reply in the rest of its synchronous run comes too late, as in plain Fastify. */
  beginTurn (): void {
    this.speaker.beginTurn(() => {
      this.#hold?.held.restore()
      this.host.advance()
    })
  }

  // Holding

  sendBack (course: Course, value: unknown, from: Link | undefined, failure?: unknown): void {
    this.#startHold(course, value, from, failure).wayBack.run()
  }

  #startHold (course: Course, value: unknown, from: Link | undefined, failure: unknown): Hold {
    this.answer.become(AnswerState.Held)
    return (this.#hold = new Hold(this, course, value, from, failure))
  }

  onSuspend (): void {
    this.host.onSuspend()
  }

  onRelease (payload: unknown, isError: boolean): void {
    const { course } = (this.#hold as Hold).held
    this.#hold = undefined
    this.host.onRelease(course, payload, isError)
  }

  cancelHold (): void {
    const hold = this.#hold
    this.#hold = undefined
    hold?.cancel()
  }

  #render (page: ModelAndView): void {
    const hold = this.#startHold(Course.Nowhere, undefined, undefined, undefined)
    const deliver = (payload: unknown, isError: boolean): void => {
      if (this.#hold !== hold) return
      this.#hold = undefined
      this.deliver(payload, isError)
      this.host.advance()
    }
    renderView(this.#reply, page).then(html => { deliver(html, false) }, (error: unknown) => { deliver(this.host.ending.fail(error), true) })
    hold.suspend()
  }

  // Handing over

  /** Calls Fastify's `send`. What that throws becomes the request's error, as there may be no caller to catch it. */
  deliver (payload: unknown, isError: boolean): void {
    try {
      this.#give(payload, isError)
    } catch (error) {
      if (isError) this.#reply.raw.destroy(error as Error)
      else this.deliver(this.host.ending.fail(error), true)
    }
  }

  #give (payload: unknown, isError: boolean): void {
    if (!isError && isPage(payload) && !this.untapped.isSent.call(this.#reply)) return this.#render(payload)
    const { methods, internals } = this.untapped
    this.answer.become(isError ? AnswerState.Erring : AnswerState.Sending)
    this.#givenStatus = this.#reply.raw.statusCode
    if (isError && !(payload instanceof Error)) internals.setErrorMark(this.#reply, true)
    const voice = this.speaker.become(Voice.Fastify)
    try {
      methods.send.call(this.#reply, payload)
    } catch (error) {
      this.answer.become(AnswerState.Erring)
      throw error
    } finally {
      this.speaker.become(voice)
    }
  }

  /** Lets Fastify go on from this plugin's `onSend` hook. */
  leaveOnSend (done: Done, body: unknown, isError: boolean): void {
    const voice = this.speaker.become(Voice.Fastify)
    try {
      if (isError) done(body)
      else done(null, body)
    } catch (error) {
      // Within its own `send`, Fastify catches this as it does from any hook.
      if (voice === Voice.Fastify) throw error
      this.deliver(this.host.ending.fail(error), true)
    } finally {
      this.speaker.become(voice)
    }
  }

  // Second replies

  /** A `send` for a request that has its answer. */
  takeSecond (payload: unknown, isError: boolean, voice: Voice): void {
    const { answer, host } = this
    const hold = this.#hold
    if (hold?.wayBack.isCalling === true || hold?.wayBack.expectsSend === true) return hold.takeFromCallback(payload, isError)

    const isHandlers = voice === Voice.Result || voice === Voice.Sender
    const isTooLate = this.untapped.isSent.call(this.#reply)
    if (isHandlers || isTooLate) host.work.excuseSend()
    if (isTooLate) host.drop(payload)
    if (!isTooLate && !answer.isBypassed) {
      if (isHandlers || (hold === undefined ? !this.#mayOvertake(payload, isError, voice) : hold.held.course === Course.Nowhere)) return this.refuse(payload, isError)
      if (hold !== undefined) return voice === Voice.ErrorPath ? hold.takeFromCallback(payload, isError) : hold.takeInDoubt(payload, isError)
      if (voice !== Voice.Fastify) this.beginTurn()
    }
    // Fastify's error for a body that the client cut off is no failure.
    if (isError && !answer.hasErred && (host.ending.mishap !== 'aborted' || host.work.hasHandlerStarted)) host.ending.fail(payload)
    this.#give(payload, isError)
  }

  /** For a `send` while Fastify has the first reply: its error handler's, a payload hook's, or a stray one. */
  #mayOvertake (payload: unknown, isError: boolean, voice: Voice): boolean {
    if (voice === Voice.Fastify || isError || this.answer.isErring) return true
    // Fastify sends `undefined` for an async error handler that has sent already.
    if (this.answer.hasErred) return payload !== undefined
    const status = this.#reply.statusCode
    return status >= 400 ? status !== this.#givenStatus : overtakes(this.#givenStatus, status, false)
  }

  /** Drops a second reply, and undoes the status and headers that came with it. */
  refuse (payload: unknown, isError: boolean): void {
    const { host } = this
    const { raw } = this.#reply
    const held = this.#hold?.held
    const isErring = held?.isFailure ?? this.answer.isErring
    // Fastify sends this for any async handler that returns nothing.
    const isEmpty = payload === undefined && !isError
    if (held === undefined) {
      // A 304, or an error's status, is Fastify's work on the first reply.
      if (!raw.headersSent && raw.statusCode !== 304 && (!isErring || raw.statusCode < 300)) raw.statusCode = this.#givenStatus
    } else if (!isEmpty || raw.statusCode !== held.status) {
      held.restore()
    }

    if (isError) return host.logError(host.ending.fail(payload), 'An error came after the reply was sent')
    if (isEmpty) return
    host.drop(payload)
    const mend = isErring ? "To answer in an error's place, use resolveException" : 'To replace the payload in postHandle, return the new one'
    this.#reply.log.warn(`A second reply was dropped. ${mend}`)
  }
}
