// A value that a request carries in an `AsyncLocalStorage`.

import type { AsyncLocalStorage } from 'node:async_hooks'
import type { Around } from '../chain/around'

export type Store = Pick<AsyncLocalStorage<unknown>, 'run' | 'getStore'>

export interface Carried {
  readonly store: Store
  readonly value: unknown
  /** With whose `next()` it ends, if it does not last as long as the request. */
  readonly around: Around | undefined
}
