import { AsyncLocalStorage } from 'node:async_hooks'
import type { User } from './accounts'

/** The login carries its user here, so that code which knows nothing of the request can ask for it. */
export const users = new AsyncLocalStorage<User>()

/** It throws on a route that the login does not guard. */
export function signedInUser (): User {
  const user = users.getStore()
  if (user === undefined) throw new Error('Nobody is logged in for this request')
  return user
}
