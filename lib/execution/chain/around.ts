import { NextCalledTwice, NextNotCalled } from '../../errors'
import { ignore, isThenable, promiseOf } from '../../values'
import { type Host, throwerOf } from './host'
import type { Frame, FrameWaiter, Link } from './link'
import { callbacksOf } from './tracing'

const enum State {
  /** Running, and yet to call `next()`. */
  Entering,
  /** Waiting for `next()`. */
  Inside,
  /** Running, now that `next()` has settled. */
  Leaving,
  Left
}

/** An `around` may ignore a rejection of `next()`. The request fails all the same. */
function rejection (error: unknown): Promise<never> {
  const promise = Promise.reject(error)
  promise.catch(ignore)
  return promise
}

/** One call of `around`, from its entry until it has returned and its `next()` has settled. */
export class AroundFrame implements Frame {
  readonly #host: Host
  readonly #link: Link
  #state = State.Entering
  #hasReturned = false
  /** What `next()` has returned. */
  #inner: Promise<void> | undefined = undefined
  #resolveInner: () => void = ignore
  #rejectInner: (error: unknown) => void = ignore
  /** What `next()` last rejected with, so that rethrowing it is no new failure. */
  #innerError: unknown = undefined
  /** The way back, while it waits for this frame. */
  #waiter: FrameWaiter | undefined = undefined
  #ticket = 0

  constructor (host: Host, link: Link) {
    this.#host = host
    this.#link = link
  }

  get isInside (): boolean {
    return this.#state === State.Inside
  }

  /** `runInner` goes on with the chain, in the async context of whoever calls `next`. */
  enter (runInner: () => void): void {
    const { request, reply, work } = this.#host
    const { entry, context } = this.#link
    let result: unknown
    work.beginInner()
    try {
      result = callbacksOf(entry).around?.call(entry.interceptor, request, reply, context, () => this.#next(runInner))
    } catch (error) {
      return this.#onReturn({ error })
    }
    if (result === reply || !isThenable(result)) return this.#onReturn()
    promiseOf(result).then(() => { this.#onReturn() }, (error: unknown) => { this.#onReturn({ error }) })
  }

  leave (error: unknown, waiter?: FrameWaiter): boolean {
    this.#link.context.outcome = this.#host.outcomeSoFar
    this.#innerError = error
    this.#settleNext(error)
    this.#state = this.#hasReturned ? State.Left : State.Leaving
    if (this.#hasReturned) return false
    this.#waiter = waiter
    this.#ticket = this.#host.work.beginCallback()
    return true
  }

  #next (runInner: () => void): Promise<void> {
    const host = this.#host
    if (this.#inner !== undefined) return rejection(this.#throw(new NextCalledTwice(this.#link.entry.name)))
    if (this.#state !== State.Entering || host.work.isGivenUp) return rejection(host.ending.error)
    const promise = this.#inner = new Promise<void>((resolve, reject) => {
      this.#resolveInner = resolve
      this.#rejectInner = reject
    })
    this.#state = State.Inside
    host.work.endInner()
    runInner()
    host.advance()
    return promise
  }

  #settleNext (error: unknown): void {
    if (error === undefined) return this.#resolveInner()
    this.#inner?.catch(ignore)
    this.#rejectInner(error)
  }

  #onReturn (thrown?: { error: unknown }): void {
    const host = this.#host
    this.#hasReturned = true
    if (this.#state === State.Entering) {
      this.#state = State.Left
      host.work.endInner()
      if (!host.work.isGivenUp) host.reject(this.#link, 'around', thrown === undefined ? new NextNotCalled(this.#link.entry.name) : thrown.error)
    } else {
      if (thrown !== undefined && (thrown.error === undefined || thrown.error !== this.#innerError)) this.#throw(thrown.error)
      if (this.#state === State.Leaving) {
        this.#state = State.Left
        if (host.work.endCallback(this.#ticket)) this.#waiter?.resume(undefined)
      }
    }
    host.advance()
  }

  #throw (thrown: unknown): unknown {
    const thrower = throwerOf('around', this.#link.entry)
    const error = this.#host.ending.fail(thrown, thrower)
    this.#innerError = error
    if (this.#state === State.Inside) {
      this.#host.interrupt(error, thrower, this.#link.outer)
    } else if (this.#waiter === undefined) {
      this.#host.logError(error, `${thrower} failed after the request was answered`)
    } else {
      this.#waiter.failAround(error, thrower)
    }
    return error
  }
}
