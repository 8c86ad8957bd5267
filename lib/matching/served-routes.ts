import type { FastifyContextConfig, FastifyInstance, FastifySchema, RouteHandlerMethod } from 'fastify'
import type { PathSettings } from '../registry/router-settings'

export type Constraints = Readonly<Record<string, unknown>>

/** What Fastify keeps for a route, and gives to each of its requests. */
export interface RouteStore {
  readonly server: FastifyInstance
  readonly config: FastifyContextConfig & { url: string }
  readonly schema: FastifySchema | undefined
  readonly handler: RouteHandlerMethod
  readonly onRequest: readonly unknown[] | null
}

/** One path and method in the router. A route with an optional parameter has two. */
export interface RouterEntry {
  readonly method: string
  readonly path: string
  readonly constraints: Constraints
  readonly store: RouteStore
}

export interface ServedRoute {
  readonly store: RouteStore
  readonly method: string
  /** Where it is served. That is not its `config.url` if an `onRoute` hook has moved it. */
  readonly url: string
  /** `undefined` for none. */
  readonly constraints: Constraints | undefined
}

export function servedRoutesOf (entries: readonly RouterEntry[], settings: PathSettings): ServedRoute[] {
  const byMethod = new Map<string, Map<RouteStore, RouterEntry[]>>()
  for (const entry of entries) {
    const routes = byMethod.get(entry.method) ?? new Map<RouteStore, RouterEntry[]>()
    byMethod.set(entry.method, routes.set(entry.store, [...routes.get(entry.store) ?? [], entry]))
  }
  return [...byMethod.values()].flatMap(routes => [...routes.values()]).map(group => {
    const { method, path, constraints, store } = group.sort((a, b) => b.path.length - a.path.length)[0] as RouterEntry
    const served = group.length > 1 ? path.replace(/\/?$/, '?$&') : path
    const url = asRouted(store.config.url, settings) === served ? store.config.url : served
    return { store, method, url, constraints: Object.keys(constraints).length > 0 ? constraints : undefined }
  })
}

function asRouted (url: string, { ignoreDuplicateSlashes, ignoreTrailingSlash }: PathSettings): string {
  const single = ignoreDuplicateSlashes ? url.replace(/\/+/g, '/') : url
  return ignoreTrailingSlash ? single.replace(/(?<=.)\/$/, '') : single
}
