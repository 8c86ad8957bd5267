// Fastify gives every route of a scope the same hooks, and `onRoute` misses some routes. So each route is fitted to its
// interceptors at its first request: it loses the plugin's hooks that they do not need, and gains the parts that they do.

import type { FastifyInstance } from 'fastify'
import { type Entry, Place } from '../../registry/entry'
import { Need } from '../needs'
import { type HookList, type RouteContext, unboundOnSendHooksOf } from '../reply/internals'
import { noteShedHooks } from '../state/shed-hooks'
import * as hooks from './hooks'
import { watchHandlers } from './watch-handlers'

/** The hooks that a route can do without. */
const OPTIONAL = [['preHandler', Need.PreHandler], ['onSend', Need.OnSend], ['onResponse', Need.OnResponse]] as const

/** Fastify binds a hook, which puts "bound " before its name. */
function isHook ({ name }: { name: string }, hook: { name: string }): boolean {
  return name.endsWith(hook.name)
}

function indexOf (list: HookList, hook: { name: string }): number {
  return list?.findIndex(each => isHook(each, hook)) ?? -1
}

/** Gives the needs that the route meets afterwards. */
export function shedHooks (context: RouteContext, needs: number): number {
  // Behind other payload hooks, only the plugin's own shows that Fastify has finished with a reply.
  const hasPayloadHooks = context.preSerialization !== null || context.onSend?.some(each => !isHook(each, hooks.onSend)) === true
  const kept = (needs & Need.End) !== 0 && hasPayloadHooks ? needs | Need.OnSend : needs
  noteShedHooks(context, OPTIONAL.flatMap(([name, need]) => {
    const position = kept & need ? -1 : indexOf(context[name], hooks[name])
    if (position === -1) return []
    // A new list, as the route's not-found twin shares the old one.
    const others = (context[name] as NonNullable<HookList>).filter(each => !isHook(each, hooks[name]))
    context[name] = others.length === 0 ? null : others
    return { name, position, hook: hooks[name] }
  }))
  return kept
}

/** Adds what these interceptors need besides the hooks that every route starts with. It may be called again. */
export function addParts (context: RouteContext, entries: readonly Entry[], scope: FastifyInstance): void {
  watchHandlers(context)
  if (entries.some(({ place }) => place === Place.PreValidation) && indexOf(context.preValidation, hooks.preValidation) === -1) {
    context.preValidation = [hooks.preValidation, ...context.preValidation ?? []]
  }
  if (entries.some(({ place }) => place === Place.Handler) && !hasHookBeforeHandler(context)) context.preHandler = [...context.preHandler as NonNullable<HookList>, hooks.beforeHandler]
  if (entries.some(({ beforeSend }) => beforeSend !== undefined) && scope.hasPlugin('@fastify/etag')) moveBeforeEtag(context, scope)
}

export function hasHookBeforeHandler (context: RouteContext): boolean {
  return context.preHandler?.at(-1) === hooks.beforeHandler
}

/** @fastify/etag tags the body and answers 304 in its `onSend` hook, so `beforeSend` has to come first. That hook has no name. */
function moveBeforeEtag (context: RouteContext, scope: FastifyInstance): void {
  const etag = unboundOnSendHooksOf(scope).findIndex(hook => String(hook).includes('if-none-match'))
  const ours = indexOf(context.onSend, hooks.onSend)
  if (etag !== -1 && etag < ours) context.onSend = (context.onSend as NonNullable<HookList>).toSpliced(ours, 1).toSpliced(etag, 0, hooks.onSend)
}
