import type { FastifyInstance } from 'fastify'

/** How the router reads a path. */
export interface PathSettings {
  readonly caseSensitive: boolean
  readonly ignoreTrailingSlash: boolean
  readonly ignoreDuplicateSlashes: boolean
  readonly useSemicolonDelimiter: boolean
}

/** The settings that are most likely in force, then any others that could be. */
export type RouterSettings = readonly [PathSettings, ...PathSettings[]]

const SWITCHES = ['ignoreTrailingSlash', 'ignoreDuplicateSlashes', 'useSemicolonDelimiter'] as const

/**
 * `initialConfig.routerOptions` fills in `false` for what was left out, and before Fastify 5.12 it does so
 * even where the top level says `true` and is obeyed. Such a setting is in doubt, and both values count.
 */
export function routerSettingsOf (fastify: FastifyInstance): RouterSettings {
  const top = fastify.initialConfig as Partial<PathSettings> & { routerOptions?: Partial<PathSettings> }
  const nested = top.routerOptions ?? top
  const stated: PathSettings = {
    // A key in `routerOptions` hides the top level's, even with the value `undefined`.
    caseSensitive: ('caseSensitive' in nested ? nested : top).caseSensitive !== false,
    ignoreTrailingSlash: nested.ignoreTrailingSlash === true,
    ignoreDuplicateSlashes: nested.ignoreDuplicateSlashes === true,
    useSemicolonDelimiter: nested.useSemicolonDelimiter === true
  }

  const settings: [PathSettings, ...PathSettings[]] = [stated]
  for (const key of SWITCHES) {
    // Fastify 6 does not report the top level, and its router can cut at a semicolon though
    // `routerOptions` reports `false`.
    const mayBeOn = top[key] ?? key === 'useSemicolonDelimiter'
    if (mayBeOn && !stated[key]) settings.push(...settings.map(variant => ({ ...variant, [key]: true })))
  }
  return settings
}
