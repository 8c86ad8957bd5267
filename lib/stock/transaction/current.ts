// Which transactions the calling code runs in. It is kept in the async context.

import { AsyncLocalStorage } from 'node:async_hooks'
import { channel, subscribe, unsubscribe } from 'node:diagnostics_channel'
import { REQUEST_START, type RequestStart } from '../../request-start'
import type { TxScope } from './scope'

type TxScopes = readonly TxScope[]

/** What a request has carried into an async context. */
interface Carried {
  readonly request: object | undefined
  readonly scopes: TxScopes
}

interface Current {
  readonly scopes: TxScopes
  /** A savepoint, `run` and `outside` change `scopes` and keep this, so it is still known whose context this is. */
  readonly carried: Carried
}

const OF_NO_REQUEST: Carried = { request: undefined, scopes: [] }

/** Node starts it at the first `run`, so an app without `transaction` pays nothing for it. */
const storage = new AsyncLocalStorage<Current | undefined>()

/** The storage as `context.carry` sees it. */
export const carriedScopes = {
  run: <Result>(carried: Carried | undefined, work: () => Result): Result =>
    storage.run(carried && { scopes: carried.scopes, carried }, work),
  getStore: (): Carried | undefined => storage.getStore()?.carried
}

export function runIn<Result> (scopes: TxScopes, work: () => Result): Result {
  return storage.run({ scopes, carried: carriedScopes.getStore() ?? OF_NO_REQUEST }, work)
}

/**
 * A request starts with no transaction, even if it is injected inside a job's `run()`. From there on it keeps what its
 * own `around`s enter, as in `run(() => next())`.
 */
function onRequestStart (message: unknown): void {
  const { request, context, hasAround } = message as RequestStart
  if (!hasAround && storage.getStore() === undefined) return
  context.carry(carriedScopes, { request, scopes: [] })
  // Error handlers and payload hooks come after the transaction, though Fastify calls them in the handler's context.
  context.wrapSend(send => { runIn([], send) })
}

/** The handler of a route without interceptors, or outside the plugin's scope, is reached in this way alone. */
function onHandlerStart (message: unknown): Current | undefined {
  const current = storage.getStore()
  return current?.carried.request === (message as RequestStart).request ? current : undefined
}

const handlerStart = channel('tracing:fastify.request.handler:start')

/** It may be called again. */
export function keepRequestsApart (): void {
  unsubscribe(REQUEST_START, onRequestStart)
  subscribe(REQUEST_START, onRequestStart)
  handlerStart.bindStore(storage, onHandlerStart)
}

/** What the calling code runs in, or is left over from: at most one for each `transaction` interceptor. */
export function currentScopes (): TxScopes {
  return storage.getStore()?.scopes ?? []
}

export function scopeOf (owner: object): TxScope | undefined {
  return currentScopes().find(({ attempt }) => attempt.owner === owner)
}

export function scopesBesides (owner: object): TxScopes {
  return currentScopes().filter(({ attempt }) => attempt.owner !== owner)
}
