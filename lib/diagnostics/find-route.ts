import createRouter, { type HTTPMethod } from 'find-my-way'
import type { RouterSettings } from '../registry/router-settings'
import { ignore } from '../values'
import type { KnownRoute, RouteCatalog } from './catalog'

/**
 * The route that would serve a request; `null` if the router refuses the URL. `fastify.findRoute` does not say which
 * route it found, so this asks a router of the same kind. A route with constraints counts where no other matches.
 */
export function findRoute (method: string, url: string, catalog: RouteCatalog, settings: RouterSettings): KnownRoute | undefined | null {
  const { initialConfig } = catalog.root
  const limits = [initialConfig.maxParamLength, initialConfig.routerOptions?.maxParamLength].filter(limit => limit !== undefined)
  // Whichever of the two was left out shows the default.
  const maxParamLength = limits.findLast(limit => limit !== 100) ?? 100
  const routes = catalog.allRoutes().filter(route => route.method === method)

  for (const constrained of [false, true]) {
    const router = createRouter({ ...settings.at(-1), maxParamLength, allowUnsafeRegex: true, onBadUrl: ignore })
    for (const route of routes) {
      if ((route.constraints !== '') !== constrained) continue
      for (const path of route.paths) {
        try {
          router.on(method as HTTPMethod, path, ignore, route)
        } catch {
          // An earlier route differs only in its constraints.
        }
      }
    }
    const found = router.find(method as HTTPMethod, url)
    if (found !== null) return found.store as KnownRoute | null
  }
  return undefined
}
