import type { FastifyReply } from 'fastify'
import type { Host } from '../chain/host'
import type { Link } from '../chain/link'
import { type Course, type Keeper, WayBack } from '../chain/way-back'
import { HeldReply, type Holder } from './held-reply'
import type { Untapped } from './untapped'

export interface HoldOwner {
  readonly host: Host
  readonly untapped: Untapped
  /** Whether the reply came by a call of `reply.send`, whose caller may go on to do more. */
  readonly wasSentByCall: boolean
  onSuspend: () => void
  onRelease: (payload: unknown, isError: boolean) => void
  refuse: (payload: unknown, isError: boolean) => void
}

interface Doubt {
  readonly payload: unknown
  readonly isError: boolean
  readonly status: number
  /** Whether nobody but the callback was running when it came. */
  isUncontested: boolean
}

/** Whether a second reply from an unknown sender beats the first: a refusal wins. */
export function overtakes (first: number, second: number, isError: boolean): boolean {
  return first < 300 && (isError || second !== first)
}

/** Calls `listener` once the promises have settled that need no I/O and no timer. */
function afterThisTurn (listener: () => void): void {
  queueMicrotask(() => { process.nextTick(listener) })
}

/** One reply, from when it is held until Fastify gets it. Decides what becomes of another that is sent meanwhile. */
export class Hold implements Holder, Keeper {
  readonly reply: FastifyReply
  readonly untapped: Untapped
  readonly held: HeldReply
  readonly wayBack: WayBack
  readonly #owner: HoldOwner
  #doubt: Doubt | undefined = undefined
  /** Whether the turn of the event loop in which a call sent it is still on; `undefined` until that matters. */
  #isNew: boolean | undefined = undefined

  constructor (owner: HoldOwner, course: Course, value: unknown, from: Link | undefined, failure: unknown) {
    this.#owner = owner
    this.reply = owner.host.reply
    this.untapped = owner.untapped
    this.held = new HeldReply(this, course, value)
    this.wayBack = new WayBack(owner.host, this, this.held, from, failure)
  }

  suspend (): void {
    const { wasSentByCall } = this.#owner
    this.held.remember(wasSentByCall || this.held.isFailure)
    if (wasSentByCall && this.#isNew === undefined) this.#markNew()
    this.#owner.onSuspend()
  }

  #markNew (): void {
    this.#isNew = true
    afterThisTurn(() => { this.#isNew = false })
  }

  /** A `send` that is known to be that of the callback that has the reply. */
  takeFromCallback (payload: unknown, isError: boolean): void {
    if (!this.wayBack.send(payload, isError)) return this.#owner.refuse(payload, isError)
    this.held.remember(true)
    this.wayBack.afterSend()
  }

  /**
   * A `send` while an async callback waits, which may be the callback's or the handler's. It is the callback's if
   * the handler has ended or waits on `reply`, and the callback ends in the same turn. Otherwise `overtakes` decides.
   */
  takeInDoubt (payload: unknown, isError: boolean): void {
    if (this.#doubt !== undefined) {
      this.reply.raw.statusCode = this.#doubt.status
      return this.drop(payload)
    }
    const doubt: Doubt = this.#doubt = { payload, isError, status: this.reply.statusCode, isUncontested: false }
    const { work } = this.#owner.host
    // One microtask shows a handler that had ended before this call, and not yet one that ends after it.
    queueMicrotask(() => { doubt.isUncontested = work.isParked || (!work.isInnerRunning && this.#isNew !== true) })
    afterThisTurn(() => { if (this.#doubt === doubt) this.#decide(doubt, false) })
  }

  wake (): void {
    if (this.#doubt !== undefined) this.#decide(this.#doubt, this.#doubt.isUncontested)
  }

  #decide ({ payload, isError, status }: Doubt, isCallbacks: boolean): void {
    this.#doubt = undefined
    const wins = isCallbacks || (!this.held.isFailure && overtakes(this.held.status, status, isError))
    if (wins) this.takeFromCallback(payload, isError)
    else this.#owner.refuse(payload, isError)
  }

  drop (payload: unknown): void {
    this.#owner.host.drop(payload)
  }

  release (): void {
    this.#owner.onRelease(this.held.finish(), this.held.isFailure)
  }

  /** Something else has answered. */
  cancel (): void {
    this.wayBack.cancel()
    this.drop(this.#doubt?.payload)
    this.#doubt = undefined
    this.held.cancel()
  }
}
