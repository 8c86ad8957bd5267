import { version } from 'fastify/package.json'

const [major, ...rest] = version.split('.').map(part => parseInt(part))
const [minor, patch] = major > 5 ? [Infinity, 0] : rest

/** The suite also runs against the oldest Fastify 5, which lacks these. */
export const has = {
  routerOptions: minor >= 5,
  handlerTimeout: minor >= 8,
  oneUrlForScopeRoot: minor > 12 || (minor === 12 && patch >= 1),
  /** Before, a payload hook that sends can end the process, and an error handler has no place on the tracing channel. */
  carefulErrorPath: minor >= 12
}
