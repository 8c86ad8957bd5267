// Remembers which hooks a route has shed, for the rare request that needs them after all.

import type { Hook, HookName, RouteContext } from '../reply/internals'

export interface ShedHook {
  readonly name: HookName
  readonly position: number
  readonly hook: Hook
}

/**
 * For each route that has shed hooks: the list of those hooks. Once a request has needed them, a copy of
 * the route that has them all.
 */
const routes = new WeakMap<RouteContext, ShedHook[] | RouteContext>()
/** Most routes have shed the same ones. */
const sharedLists = new Map<string, ShedHook[]>()

export function noteShedHooks (context: RouteContext, shed: ShedHook[]): void {
  const key = shed.map(({ name, position }) => `${name} ${position}`).join()
  if (!sharedLists.has(key)) sharedLists.set(key, shed)
  routes.set(context, sharedLists.get(key) as ShedHook[])
}

/**
 * The route with all its hooks, for a request whose URL brings in an interceptor, or that sends a stream.
 * Fastify has decided by then not to listen for the response's end, so that request watches its own.
 */
export function withAllHooks (context: RouteContext): RouteContext {
  const shed = routes.get(context) ?? context
  if (!Array.isArray(shed)) return shed
  const whole = Object.create(context) as RouteContext
  for (const { name, position, hook } of shed) whole[name] = (context[name] ?? []).toSpliced(position, 0, hook)
  routes.set(context, whole)
  return whole
}
