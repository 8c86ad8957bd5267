export interface Member {
  readonly isComplete: boolean
  readonly completionTimeout: number
  /** It has outlasted its first turn of the event loop. */
  linger: () => void
  /** `completionTimeout` has passed. */
  expire: () => void
}

/**
 * An app's requests whose `afterCompletion`s have not ended. Most end within the turn of the event loop in which
 * they began, so only those left at its end get a listener and a timer.
 */
export class Pending {
  #fresh: Member[] = []
  #isSweepDue = false
  readonly #lingering = new Map<Member, NodeJS.Timeout | undefined>()
  readonly #onDrained: Array<() => void> = []
  readonly #onTurnEnd = this.#sweep.bind(this)

  add (member: Member): void {
    this.#fresh.push(member)
    if (this.#isSweepDue) return
    this.#isSweepDue = true
    setImmediate(this.#onTurnEnd)
  }

  remove (member: Member): void {
    if (this.#fresh[this.#fresh.length - 1] === member) this.#fresh.pop()
    else if (this.#lingering.has(member)) this.#release(member)
  }

  #release (member: Member): void {
    clearTimeout(this.#lingering.get(member))
    this.#lingering.delete(member)
    if (this.#lingering.size === 0) this.#onDrained.splice(0).forEach(resolve => { resolve() })
  }

  /** Starts `completionTimeout` for one that lingers. It repeats, for a callback that hangs in its turn. */
  setDeadline (member: Member): void {
    if (!this.#lingering.has(member) || this.#lingering.get(member) !== undefined) return
    this.#lingering.set(member, setInterval(() => { member.expire() }, member.completionTimeout))
  }

  /** Resolves when every request has completed. One whose response is still open gets its deadline now. */
  async drain (): Promise<void> {
    this.#sweep()
    for (const member of this.#lingering.keys()) this.setDeadline(member)
    if (this.#lingering.size > 0) await new Promise<void>(resolve => this.#onDrained.push(resolve))
  }

  #sweep (): void {
    const fresh = this.#fresh
    this.#fresh = []
    this.#isSweepDue = false
    for (const member of fresh) {
      if (member.isComplete) continue
      this.#lingering.set(member, undefined)
      member.linger()
    }
  }
}
