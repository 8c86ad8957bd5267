// TypeORM on SQLite, and Sequelize on `:memory:`, give all requests one connection. One request's rollback would undo
// the writes of another, so their transactions take turns.

import { ignore, Latch } from '../shared/latch'
import { sharedConnectionOf } from './libraries'

/** For each shared connection, the end of the last transaction that has it or waits for it. */
const queues = new WeakMap<object, Promise<unknown>>()
/** If a runner's first call hangs, as for one tenant's database, the other calls wait no longer than this. */
const FIRST_CALL_MS = 1000

/** Calls the runner, and passes each transaction that it begins to `onBegin`. */
type Transact<Result> = (onBegin: (tx: unknown) => void) => Promise<Result>

export class Turns {
  #connection: object | undefined
  /** Only a runner's first transaction shows which library it uses. Until then, its calls go one at a time. */
  #isKnown: boolean
  #firstCall: Latch | undefined = undefined

  /** `db` is `undefined` if `transaction()` was given a runner. */
  constructor (db: unknown) {
    this.#connection = sharedConnectionOf(db)
    this.#isKnown = db !== undefined
  }

  run<Result> (transact: Transact<Result>): Promise<Result> {
    if (!this.#isKnown) return this.#firstCall?.opened.then(() => this.run(transact)) ?? this.#runFirst(transact)
    if (this.#connection === undefined) return transact(ignore)
    const ended = (queues.get(this.#connection) ?? Promise.resolve()).then(() => transact(ignore))
    queues.set(this.#connection, ended.then(ignore, ignore))
    return ended
  }

  #runFirst<Result> (transact: Transact<Result>): Promise<Result> {
    const firstCall = this.#firstCall = new Latch()
    const ended = new Latch()
    const letOthersGo = (isKnown: boolean): void => {
      clearTimeout(timer)
      this.#isKnown ||= isKnown
      this.#firstCall = undefined
      firstCall.open()
    }
    const timer = setTimeout(letOthersGo, FIRST_CALL_MS, true)
    return transact(tx => {
      this.#connection = sharedConnectionOf(tx)
      if (this.#connection !== undefined) queues.set(this.#connection, ended.opened)
      letOthersGo(true)
    }).finally(() => {
      letOthersGo(false)
      ended.open()
    })
  }
}
