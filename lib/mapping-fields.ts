import type { InterceptorMapping } from './types'

export const MAPPING_FIELDS = [
  'name', 'include', 'exclude', 'methods', 'excludeMethods', 'order', 'hook', 'when', 'whenRoute', 'notFound'
] as const satisfies ReadonlyArray<keyof InterceptorMapping>

/**
 * Names a function of the route on a guard that runs everywhere and checks only some routes, as `requireRole` does. The
 * diagnostics call it, so that they do not vouch for an open route. Registered, for a second copy of the package.
 */
export const CHECKS_ROUTE = Symbol.for('fastify-interceptors.checksRoute')
