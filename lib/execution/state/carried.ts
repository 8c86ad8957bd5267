// A value that a request carries in an `AsyncLocalStorage`.

import type { AsyncLocalStorage } from 'node:async_hooks'
import type { Around } from '../chain/around'

export type AsyncStorage = Pick<AsyncLocalStorage<unknown>, 'run' | 'getStore'>

export interface Carried {
  readonly store: AsyncStorage
  readonly value: unknown
  /** The `around` that carried it, if one did. The value then ends when that `next()` settles. */
  readonly around: Around | undefined
}
