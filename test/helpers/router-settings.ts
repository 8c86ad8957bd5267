import { has } from './versions'

const KEYS = ['caseSensitive', 'ignoreTrailingSlash', 'ignoreDuplicateSlashes', 'useSemicolonDelimiter']

/** The 16 combinations of the router's path settings. */
export const ALL_SETTINGS = Array.from({ length: 16 }, (_, bits) => Object.fromEntries(KEYS.map((key, bit) => [key, Boolean(bits >> bit & 1)])))

/** The places in Fastify's options where they can stand. */
export const PLACEMENTS = {
  'top level': settings => settings,
  ...has.routerOptions && { routerOptions: settings => ({ routerOptions: settings }) }
}
