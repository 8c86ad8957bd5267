// Adds the plugin's hooks to a scope, and knows them again in a route's lists. A tracer may wrap and rename a hook as
// it is added, and Fastify binds it for each route, so a hook is known by its position alone.

import type { FastifyInstance, onRequestHookHandler } from 'fastify'
import { UnsupportedFastify } from '../../errors'
import { isPlainObject } from '../../values'
import { type Hook, type HookName, HOOK_NAMES, hooksOf, type RouteContext } from '../reply/internals'

/** The plugin's hooks as it wrote them, as the scopes keep them, and as the routes do. */
const ownHooks = new WeakSet<Hook>()

export function isOwnHook (hook: Hook): boolean {
  return ownHooks.has(hook)
}

export function asOwnHook<Given extends Hook> (hook: Given): Given {
  ownHooks.add(hook)
  return hook
}

export function addOwnHook (scope: FastifyInstance, name: HookName, hook: Hook): void {
  let position = 0
  // Fastify adds a hook in its turn among the plugins, as it runs these.
  scope.after(() => { position = hooksOf(scope, name).length })
  scope.addHook(name as 'onRequest', hook as onRequestHookHandler)
  scope.after(() => {
    const [added, ...others] = hooksOf(scope, name).slice(position)
    // Where a tracer has added hooks of its own beside it, it cannot be told from them, and so no route sheds it.
    if (added !== undefined && others.length === 0) ownHooks.add(added)
  })
}

const recognized = new WeakSet<RouteContext>()

/** For a route that the plugin has not changed yet. Each of its lists starts with its scope's hooks. */
export function recognizeOwnHooks (context: RouteContext, names: readonly HookName[] = HOOK_NAMES): void {
  for (const name of names) {
    const list = context[name]
    hooksOf(context.server, name).forEach((hook, position) => {
      if (!ownHooks.has(hook)) return
      const bound = list?.[position]
      // A name does not identify a hook, but a wrong name shows that Fastify has reordered the list. Going by position
      // would then remove one of the app's hooks.
      if (bound?.name.endsWith(hook.name) !== true) throw new UnsupportedFastify(`list of a route's ${name} hooks`)
      ownHooks.add(bound)
    })
  }
}

/**
 * A not-found handler is reached by several methods, and by `reply.callNotFound()` through a
 * copy that inherits its lists.
 */
export function recognizeNotFoundHooks (context: RouteContext): void {
  if (!Object.hasOwn(context, 'server')) return recognizeNotFoundHooks(Object.getPrototypeOf(context) as RouteContext)
  if (recognized.has(context)) return
  // Up to Fastify 5.12.0 that copy is a plain object, in which only the `onSend` hooks are the calling route's.
  recognizeOwnHooks(context, HOOK_NAMES.filter(name => name !== 'onSend' || !isPlainObject(context)))
  recognized.add(context)
}
