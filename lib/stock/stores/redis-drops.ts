// A drop that has not reached Redis is owed, and made up for when Redis is back.

import { ignore } from '../shared/latch'

/** `undefined` stands for all of a cache's names. */
type Names = readonly string[] | undefined

/** Beyond this many names, all are owed. */
const MOST_OWED = 10_000
const RETRY_AFTER_MS = 100

export class Drops {
  readonly #send: (names: Names) => Promise<unknown>
  #owed: Set<string> | 'all' | undefined = undefined
  #makingUp: Promise<void> | undefined = undefined
  #timer: NodeJS.Timeout | undefined = undefined

  constructor (send: (names: Names) => Promise<unknown>) {
    this.#send = send
  }

  get areOwed (): boolean {
    return this.#owed !== undefined || this.#makingUp !== undefined
  }

  async drop (names: Names): Promise<void> {
    try {
      await this.#send(names)
    } catch (error) {
      this.#owe(names)
      throw error
    }
  }

  /** Resolves once nothing is owed, and rejects while Redis is away. */
  makeUp (): Promise<void> {
    return (this.#makingUp ??= this.#dropOwed().finally(() => { this.#makingUp = undefined }))
  }

  async #dropOwed (): Promise<void> {
    for (let owed = this.#owed; owed !== undefined; owed = this.#owed) {
      this.#owed = undefined
      await this.drop(owed === 'all' ? undefined : [...owed])
    }
  }

  #owe (names: Names): void {
    const owed = this.#owed ?? new Set()
    if (owed !== 'all') for (const name of names ?? []) owed.add(name)
    this.#owed = names === undefined || owed === 'all' || owed.size > MOST_OWED ? 'all' : owed
    // Other processes go on serving what was dropped, so this does not wait for a request.
    this.#timer ??= setTimeout(() => {
      this.#timer = undefined
      this.makeUp().catch(ignore)
    }, RETRY_AFTER_MS).unref()
  }
}
