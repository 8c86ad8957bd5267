// A plugin that is not wrapped in fastify-plugin has a scope of its own, so what it adds guards no route outside it.

import type { FastifyInstance } from 'fastify'
import { nameOf } from '../registry/entry'
import { lineageOf, type Registry } from '../registry/registry'
import type { Fields } from '../registry/shape'
import { listOf } from '../values'
import type { KnownRoute, RouteCatalog } from './catalog'

export const WRAP_IT = 'This scope has no routes: wrap the plugin in fastify-plugin, as in export default fp(async app => { … }), or declare the routes inside it.'

/** Returns a test for a scope that serves no request, while the app has routes elsewhere. */
export function emptinessOf (
  catalog: RouteCatalog, routes: readonly KnownRoute[]
): (scope: FastifyInstance) => boolean {
  const owners = new Set([...routes, ...catalog.notFoundHandlers.all].map(({ instance }) => instance))
  const serving = new Set([...owners].flatMap(lineageOf))
  return scope => routes.length > 0 && !serving.has(scope)
}

export function unreachedRoutes (
  registry: Registry, routes: readonly KnownRoute[], isEmpty: (scope: FastifyInstance) => boolean
): string[] {
  const all = registry.all()
  // An `autohooks` file adds its interceptor to each folder's scope, and not every folder has routes.
  const keyOf = ({ instance, entry: { name, origin, traits } }: typeof all[number]): string =>
    JSON.stringify([instance.pluginName, name === origin.position || name, traits])
  const inUse = new Set(all.filter(({ instance }) => !isEmpty(instance)).map(keyOf))
  const idle = all
    .filter(each => !inUse.has(keyOf(each)) && registry.isChecked(each.entry, each.instance))
    .map(({ entry }) => `Interceptor "${entry.name}" never runs. ${WRAP_IT}`)

  const checked = registry.scopes.filter(scope => registry.patternCheckOf(scope) !== 'off')
  const mend = checked.some(isEmpty) ? WRAP_IT : 'Register it at the root, or wrap the plugin that registers it in fastify-plugin.'
  const outside = routes.filter(({ instance }) => checked.length > 0 && !instance.hasDecorator('addInterceptor'))
  const ignored = outside.flatMap(({ url, store }) => listOf(store.config.interceptors).map((each, index) =>
    `Interceptor "${nameOf(Object(each) as Fields) ?? `config.interceptors[${index}]`}" of the route ${url} never runs, as fastify-interceptors is registered in another scope. ${mend}`))
  const isUnused = outside.length > 0 && registry.scopes.every(isEmpty)
  return isUnused && idle.length + ignored.length === 0 ? [`fastify-interceptors reaches no route. ${WRAP_IT}`] : [...idle, ...ignored]
}
