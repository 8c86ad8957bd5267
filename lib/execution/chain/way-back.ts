import type { Entry } from '../../registry/entry'
import type { CompletionContext } from '../../types'
import { isError, isThenable } from '../../values'
import { type Host, REPLY, throwerOf } from './host'
import type { FrameWaiter, Link } from './link'
import { callbacksOf } from './tracing'
import { Wait, type Waiter } from './wait'

/** What is on its way back. */
export const enum Course {
  Result,
  Error,
  Body,
  /** What no callback gets: the error of a `beforeSend`, or a view that is being rendered. */
  Nowhere
}

/** The callback of each course. */
const CALLBACKS = ['postHandle', 'resolveException', 'beforeSend', 'beforeSend'] as const

const enum State { Calling, Waiting, AwaitingSend, Over }

/** What a callback did besides returning. */
const enum Deed { Nothing, Sent, WillSend }

/** A reply, as the way back sees it. */
export interface Draft {
  readonly course: Course
  /** The payload, the error or the body. */
  readonly value: unknown
  /** A callback is about to get it. */
  offer: () => void
  /** That callback is going to send a reply of its own. */
  expectReplacement: () => void
  replace: (payload: unknown, by: Entry) => void
  fail: (error: unknown) => void
}

/** Holds the reply while it is on its way back. */
export interface Keeper {
  /** A callback that has it is async. */
  suspend: () => void
  /** That callback has ended. */
  wake: () => void
  /** The way back has come to its end. */
  release: () => void
}

/**
 * Takes a draft outward through the links. For a result or an error, each link's `around` is left, and then its
 * `postHandle` or `resolveException` is called. For a body, each link's `beforeSend` is.
 */
export class WayBack implements Waiter, FrameWaiter {
  readonly #host: Host
  readonly #keeper: Keeper
  readonly #draft: Draft
  /** The innermost link that is yet to be left. */
  #next: Link | undefined
  /** The link that has the draft. */
  #current: Link | undefined = undefined
  /** What `next()` rejects with. It stays when an error is resolved. */
  #failure: unknown = undefined
  /** That of the callback that has the draft. */
  #deed = Deed.Nothing
  #state = State.Waiting
  #wait: Wait | undefined = undefined

  constructor (host: Host, keeper: Keeper, draft: Draft, from: Link | undefined, failure: unknown) {
    this.#host = host
    this.#keeper = keeper
    this.#draft = draft
    this.#next = from
    this.#failure = failure
  }

  get remaining (): Link | undefined {
    return this.#next
  }

  /** Whether a callback's synchronous part is running. */
  get isCalling (): boolean {
    return this.#state === State.Calling
  }

  /** Whether a callback has said that it answers, as `return reply.sendFile()` does, and has yet to. */
  get expectsSend (): boolean {
    return this.#deed === Deed.WillSend
  }

  run (): void {
    const draft = this.#draft
    for (let link = this.#next; link !== undefined && this.#state !== State.Over; link = this.#next) {
      this.#current = link
      this.#deed = Deed.Nothing
      if (link.around?.isInside === true && draft.course !== Course.Body && draft.course !== Course.Nowhere) {
        if (link.around.leave(this.#failure, this)) return this.#keeper.suspend()
      }
      this.#next = link.outer
      if (!this.#call(link)) return this.#keeper.suspend()
    }
    if (this.#state === State.Over) return
    this.#state = State.Over
    this.#keeper.release()
  }

  /** Says whether the callback has ended. */
  #call ({ entry, context }: Link): boolean {
    const { course } = this.#draft
    const callbacks = callbacksOf(entry)
    const callback = course === Course.Result ? callbacks.postHandle : course === Course.Nowhere ? undefined : callbacks[CALLBACKS[course]]
    if (callback === undefined) return true

    const { request, reply } = this.#host
    const value = course === Course.Error ? this.#failure : this.#draft.value
    let returned: unknown
    if (course === Course.Body) context.outcome = this.#host.outcomeSoFar
    this.#draft.offer()
    this.#state = State.Calling
    try {
      returned = callback.call(entry.interceptor, request, reply, context as CompletionContext, value)
    } catch (error) {
      this.#endCall()
      this.#throw(error)
      return true
    }
    this.#endCall()
    return returned === undefined ? this.#accept(undefined) : this.#follow(returned)
  }

  /** Says whether the callback that returned this has ended. */
  #follow (returned: unknown): boolean {
    if (returned === this.#host.reply) return this.#accept(REPLY)
    if (!isThenable(returned)) return this.#accept(returned)
    ;(this.#wait ??= new Wait(this.#host, this)).for(returned)
    return false
  }

  #endCall (): void {
    if (this.#state === State.Calling) this.#state = State.Waiting
  }

  /** Acts on what a callback returned, and says whether the way back can go on. */
  #accept (returned: unknown): boolean {
    if (returned !== undefined) this.#take(returned)
    if (this.#deed !== Deed.WillSend || this.#state === State.Over) return true
    this.#state = State.AwaitingSend
    return false
  }

  #take (returned: unknown): void {
    if (returned === REPLY) {
      if (this.#draft.course === Course.Error && this.#deed === Deed.Nothing) this.expectSend()
    } else if (isError(returned)) {
      // Returning an error is throwing it, as it is in a handler.
      this.#throw(returned)
    } else if (this.#deed === Deed.Nothing && this.#state !== State.Over) {
      this.#replace(returned)
    } else {
      this.#host.drop(returned)
    }
  }

  resume (value: unknown): void {
    this.#keeper.wake()
    if (this.#accept(value)) this.run()
    else this.#keeper.suspend()
    if (this.#state === State.Over) this.#host.advance()
  }

  reject (error: unknown): void {
    this.#keeper.wake()
    this.#throw(error)
    this.resume(undefined)
  }

  failAround (error: unknown, thrower: string): void {
    if (this.#state === State.Over) this.#host.logError(error, `${thrower} failed after the request was answered`)
    else if (this.#draft.course === Course.Result) this.#fail(error)
    else this.#host.logError(error, `${thrower} failed after the inner part had. The inner error stands; to replace it, use resolveException`)
  }

  /** The callback that has the draft will send a reply of its own. */
  expectSend (): void {
    this.#deed = Deed.WillSend
    this.#draft.expectReplacement()
  }

  /** Takes a `reply.send` of the callback that has the draft, and says whether that callback may answer. */
  send (payload: unknown, isFailure: boolean): boolean {
    // While an `around` has the draft, its link is not yet left.
    if (this.#deed === Deed.Sent || (this.#draft.course === Course.Error && this.#current === this.#next)) return false
    if (isFailure) this.#throw(payload)
    else this.#replace(payload)
    this.#deed = Deed.Sent
    return true
  }

  /** Goes on, if all that it waited for was that `send`. */
  afterSend (): void {
    if (this.#state !== State.AwaitingSend) return
    this.#state = State.Waiting
    this.run()
  }

  /** Something else has answered. A callback that is still running is not heard. */
  cancel (): void {
    this.#state = State.Over
  }

  #replace (payload: unknown): void {
    try {
      this.#draft.replace(payload, (this.#current as Link).entry)
    } catch (error) {
      this.#throw(error)
    }
  }

  #throw (thrown: unknown): void {
    const thrower = throwerOf(CALLBACKS[this.#draft.course], (this.#current as Link).entry)
    const error = this.#host.ending.fail(thrown, thrower)
    if (this.#state === State.Over) this.#host.logError(error, `${thrower} failed after the request was answered`)
    else this.#fail(error)
  }

  #fail (error: unknown): void {
    this.#failure = error
    // An interceptor is not asked about its own `around`'s error.
    this.#next = this.#current?.outer
    this.#deed = Deed.Sent
    this.#draft.fail(error)
  }
}
