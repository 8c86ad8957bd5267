// Fastify gives every route of a scope the same hooks, and `onRoute` misses some routes. So each route is
// fitted to its interceptors at its first request: it loses the plugin's hooks that they do not need, and
// gains the parts that they do.

import { type Entry, Place } from '../../registry/entry'
import { Need } from '../needs'
import type { Hook, HookName, RouteContext } from '../reply/internals'
import { noteShedHooks } from '../state/shed-hooks'
import { moveBeforeEtag } from './before-etag'
import { shedFirstSight } from './first-sight'
import * as hooks from './hooks'
import { isOwnHook } from './own-hooks'
import { watchHandlers } from './watch-handlers'

/** The hooks that a route can do without, and what needs each. */
const OPTIONAL = [
  ['preValidation', Need.PreValidation],
  ['preHandler', Need.PreHandler],
  ['onSend', Need.OnSend],
  ['onResponse', Need.OnResponse],
  ['onError', Need.PreHandler]
] as const

/** Fastify keeps `null` for an empty list. */
function hooksIn (context: RouteContext, name: HookName): Hook[] {
  return context[name] ?? []
}

/** Returns the needs that the route meets afterwards. */
export function shedHooks (context: RouteContext, needs: number): number {
  // If the route has other payload hooks, the plugin needs its `onSend` hook to see when they have finished.
  const hasPayloadHooks = context.preSerialization !== null || context.onSend?.some(each => !isOwnHook(each)) === true
  const kept = (needs & Need.End) !== 0 && hasPayloadHooks ? needs | Need.OnSend : needs
  shedFirstSight(context)
  noteShedHooks(context, OPTIONAL.flatMap(([name, need]) => {
    const list = hooksIn(context, name)
    const position = kept & need ? -1 : list.findIndex(isOwnHook)
    if (position === -1) return []
    // A new list, as the route's not-found twin shares the old one.
    const others = list.filter(each => !isOwnHook(each))
    context[name] = others.length === 0 ? null : others
    return { name, position, hook: hooks[name] }
  }))
  return kept
}

/** Adds what these interceptors need besides the hooks that every route starts with. It may be called again. */
export function addParts (context: RouteContext, entries: readonly Entry[]): void {
  watchHandlers(context)
  if (entries.some(({ place }) => place === Place.PreValidation) && context.preValidation?.some(isOwnHook) !== true) {
    context.preValidation = [hooks.preValidation, ...hooksIn(context, 'preValidation')]
  }
  if (entries.some(({ place }) => place === Place.Handler) && !hasHookBeforeHandler(context)) {
    context.preHandler = [...hooksIn(context, 'preHandler'), hooks.beforeHandler]
  }
  if (entries.some(({ beforeSend }) => beforeSend !== undefined)) moveBeforeEtag(context)
}

/** `reply.callNotFound()` keeps the `onSend` hooks of its route, which may be outside the plugin's scope. */
export function addOnSend (context: RouteContext): void {
  const list = hooksIn(context, 'onSend')
  if (!list.some(isOwnHook)) context.onSend = [...list, hooks.onSend]
}

export function hasHookBeforeHandler (context: RouteContext): boolean {
  return context.preHandler?.at(-1) === hooks.beforeHandler
}
