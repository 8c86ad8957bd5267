import type { FastifyInstance } from 'fastify'
import { type Entry, Place, Trait } from '../registry/entry'
import * as hooks from './hooks'
import { type ErrorHandler, type Handler, type HookList, type RouteContext, unboundOnSendHooksOf } from './reply/internals'
import { exchangeOf } from './routed'

// Fastify gives every route of a scope the same hooks, and `onRoute` misses some routes. So each route is fitted to its
// interceptors at its first request: it loses the plugin's hooks that they do not need, and gains the parts that they do.

/** The hooks that a route can do without. */
const OPTIONAL = ['preHandler', 'onSend', 'onResponse'] as const

/** What a chain needs, as bits: those hooks, in that order, and to be followed to its end. */
export const enum Need { PreHandler = 1, OnSend = 2, OnResponse = 4, End = 8, All = 15 }

export function needsOf (chain: readonly Entry[]): number {
  let traits = 0
  for (let index = 0; index < chain.length; index++) traits |= (chain[index] as Entry).traits
  return (chain.length > 0 ? Need.PreHandler : 0) | (traits !== 0 ? Need.End : 0) |
    (traits & (Trait.BeforeSend | Trait.Concurrent) ? Need.OnSend : 0) | (traits & Trait.Completion ? Need.OnResponse : 0)
}

/** For a route that has lost hooks: where each stood in its list, and then the route as it is with them all. */
const lost = new WeakMap<RouteContext, number[] | RouteContext>()
/** Most routes have the same ones. */
const sharedPositions = new Map<string, number[]>()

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
  const positions = OPTIONAL.map((name, index) => {
    const position = kept & (1 << index) ? -1 : indexOf(context[name], hooks[name])
    if (position === -1) return -1
    // A new list, as the route's not-found twin shares the old one.
    const others = (context[name] as NonNullable<HookList>).filter(each => !isHook(each, hooks[name]))
    context[name] = others.length === 0 ? null : others
    return position
  })
  if (!sharedPositions.has(String(positions))) sharedPositions.set(String(positions), positions)
  lost.set(context, sharedPositions.get(String(positions)) as number[])
  return kept
}

/**
 * The route with all its hooks, for the rare request that needs more than the usual ones: its URL brings in an interceptor, or it sends a stream.
 * Fastify has decided by then not to listen for the response's end, so that request watches its own.
 */
export function withAllHooks (context: RouteContext): RouteContext {
  const positions = lost.get(context) ?? context
  if (!Array.isArray(positions)) return positions
  const whole = Object.create(context) as RouteContext
  OPTIONAL.forEach((name, index) => {
    const position = positions[index] as number
    if (position !== -1) whole[name] = (context[name] ?? []).toSpliced(position, 0, hooks[name])
  })
  lost.set(context, whole)
  return whole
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

/** Fastify reports nothing of the start and end of a handler or an error handler. */
export function watchHandlers (context: RouteContext): void {
  const { handler } = context
  context.errorHandler = watchedErrorHandler(context.errorHandler)
  if (kWatcher in handler) return
  const watcher: Handler = (request, reply) => {
    const exchange = exchangeOf(request)
    return exchange ? exchange.callHandler(handler) : handler(request, reply)
  }
  context.handler = Object.defineProperty(disguise(watcher, handler), kWatcher, { value: true })
}

const kWatcher = Symbol('fastify-interceptors.watcher')
const errorWatchers = new WeakMap<ErrorHandler, ErrorHandler>()

/** Routes share their error handlers, and so their watchers. */
function watchedErrorHandler (errorHandler: ErrorHandler): ErrorHandler {
  const { func } = errorHandler
  if (func === undefined) return errorHandler
  const known = errorWatchers.get(errorHandler)
  if (known !== undefined) return known

  const watcher: typeof func = (error, request, reply) => {
    const exchange = exchangeOf(request)
    return exchange ? exchange.callErrorHandler(() => func(error, request, reply), error) : func(error, request, reply)
  }
  const outer = watchedErrorHandler(Object.getPrototypeOf(errorHandler) as ErrorHandler)
  const watched = Object.assign(Object.create(outer) as ErrorHandler, errorHandler, { func: disguise(watcher, func) })
  errorWatchers.set(errorHandler, watched).set(watched, watched)
  return watched
}

/** Other plugins still see the handler's name, its length and its properties, and whether it is async. */
function disguise<Watcher extends object> (watcher: Watcher, original: object): Watcher {
  // The prototype comes first, as V8 would otherwise give each watcher a shape of its own.
  Object.setPrototypeOf(watcher, Object.getPrototypeOf(original) as object)
  return Object.defineProperties(watcher, Object.getOwnPropertyDescriptors(original))
}
