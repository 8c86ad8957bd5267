import { AsyncResource } from 'node:async_hooks'

const connection = new AsyncResource('a connection that was opened earlier')

/** Calls back in a later turn, and in an async context that is not the request's, as a database driver does. */
export function elsewhere (callback) {
  connection.runInAsyncScope(() => setImmediate(callback))
}
