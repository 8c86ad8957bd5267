import { isDeepStrictEqual } from 'node:util'
import createRouter, { type HTTPMethod } from 'find-my-way'
import type { PathSettings, RouterSettings } from '../registry/router-settings'
import { ignore } from '../values'
import type { KnownRoute, RouteCatalog } from './catalog'

interface Match {
  /** `null` if the router refuses the URL. */
  readonly store: KnownRoute | null
  readonly params: object
}

/**
 * The route that would serve a request; `null` if the router refuses the URL. `fastify.findRoute` does not say which
 * route it found, so this asks a router of the same kind. A route with constraints counts where no other matches.
 */
export function findRoute (
  method: string, url: string, catalog: RouteCatalog, settings: RouterSettings
): KnownRoute | undefined | null {
  const { root } = catalog
  const limits = [root.initialConfig.maxParamLength, root.initialConfig.routerOptions?.maxParamLength].filter(
    limit => limit !== undefined
  )
  // Whichever of the two was left out shows the default.
  const maxParamLength = limits.findLast(limit => limit !== 100) ?? 100
  const routes = catalog.allRoutes().filter(route => route.method === method)
  const matchAmong = (constrained: boolean, variant: PathSettings): Match | null =>
    routerOf(
      routes.filter(route => (route.constraints !== undefined) === constrained),
      { ...variant, maxParamLength }
    ).find(method as HTTPMethod, url)

  // Where a setting is in doubt, the parameters that the real router finds tell which value it has.
  const real = root.findRoute({ method, url }) as Pick<Match, 'params'> | null
  const matches = settings.map(variant => matchAmong(false, variant))
  const match =
    matches.find(each => isDeepStrictEqual(each && { ...each.params }, real && { ...real.params })) ??
    (real && matches[0])
  return (match ?? matchAmong(true, settings.at(-1) as PathSettings))?.store
}

function routerOf (
  routes: readonly KnownRoute[], options: PathSettings & { maxParamLength: number }
): ReturnType<typeof createRouter> {
  const router = createRouter({ ...options, allowUnsafeRegex: true, onBadUrl: ignore })
  for (const route of routes) {
    for (const path of route.paths) {
      try {
        router.on(route.method as HTTPMethod, path, ignore, route)
      } catch {
        // An earlier route differs only in its constraints.
      }
    }
  }
  return router
}
