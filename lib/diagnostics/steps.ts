import { candidatesOf, routeOf, type Target } from '../matching/candidates'
import type { Plan } from '../matching/plan'
import { planOf } from '../matching/route-table'
import type { Entry } from '../registry/entry'
import type { Registry } from '../registry/registry'
import type { InterceptedRoute } from '../types'
import type { KnownRoute } from './catalog'

export interface RouteStep {
  readonly entry: Entry
  /** Why it may not guard every request of the route. */
  readonly caveats: readonly string[]
}

type Route = Target & Pick<KnownRoute, 'url' | 'declaredUrl'> & { store: Pick<InterceptedRoute, 'handler'> }

/** The interceptors that a route's requests may run, in chain order. */
export function stepsOf (route: Route, registry: Registry): RouteStep[] {
  const stepsIn = (plan: Plan): RouteStep[] => plan.steps.map(step => ({
    entry: step.entry,
    caveats: [
      !plan.isCertain(step) && 'depends on the path',
      step.entry.when !== undefined && 'depends on when()',
      !checksRoute(step.entry, route) && UNCHECKED_NOTE
    ].filter(caveat => caveat !== false)
  }))
  const served = stepsIn(planOf(route, registry))
  if (route.url === route.declaredUrl) return served

  // A route that an `onRoute` hook has moved may also run what it would where it was declared.
  const plan = planOf({ ...route, url: route.declaredUrl, servedUrl: route.url }, registry)
  const chain = plan.chainFor(route.url)
  const declared = stepsIn(plan).filter(({ entry }) => chain.includes(entry))
  const all = plan.isStatic ? [...declared, ...served] : [...served, ...declared]
  return candidatesOf(route, registry).flatMap(({ entry }) => all.find(step => step.entry.isSameAs(entry)) ?? [])
}

export const UNCHECKED_NOTE = 'checks nothing on this route'

export function checksRoute (entry: Entry, route: Route): boolean {
  if (entry.checksRoute === undefined || route.unseen === true) return true
  try {
    return entry.checksRoute({ ...routeOf(route, route.method, route.declaredUrl), handler: route.store.handler })
  } catch {
    return false
  }
}
