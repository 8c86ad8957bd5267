// Which transactions the calling code runs in. It is kept in the async context.

import { AsyncLocalStorage } from 'node:async_hooks'
import { channel } from 'node:diagnostics_channel'
import type { FastifyRequest } from 'fastify'
import { attemptsOf } from './record'
import type { TxScope } from './scope'

type TxScopes = readonly TxScope[]

interface Current {
  readonly scopes: TxScopes
  /**
   * What a request has carried here. A savepoint keeps it, so that it is still known as that
   * request's if it strays to another.
   */
  readonly carried: TxScopes | undefined
}

/** Node starts it at the first `run`, so an app without `transaction` pays nothing for it. */
const storage = new AsyncLocalStorage<Current | undefined>()

/** The storage as `context.carry` sees it. */
export const carriedScopes = {
  run: <Result>(scopes: TxScopes | undefined, work: () => Result): Result =>
    storage.run(scopes && { scopes, carried: scopes }, work),
  getStore: (): TxScopes | undefined => storage.getStore()?.carried
}

function currentOf (scopes: TxScopes): Current {
  return { scopes, carried: carriedScopes.getStore() }
}

export function runIn<Result> (scopes: TxScopes, work: () => Result): Result {
  return storage.run(currentOf(scopes), work)
}

const handlerStart = channel('tracing:fastify.request.handler:start')

/**
 * A handler that is reached by `inject` must not find a transaction of `run`, nor one outside the plugin's
 * scope that of another request.
 */
export function bindHandlers (): void {
  handlerStart.bindStore(storage, trace => {
    const { request } = trace as { request: FastifyRequest }
    return currentOf(attemptsOf(request).map(({ scope }) => scope))
  })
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
