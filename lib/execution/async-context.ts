import { AsyncResource } from 'node:async_hooks'

// Read once and spelled out: Node's exports and default options are dictionaries, which V8 searches at every use.
const Resource = AsyncResource
const OPTIONS = { requireManualDestroy: false }

/** Keeps the current async context, to be entered again. Socket events, timers and a driver's callbacks arrive in others. */
export function keepAsyncContext (): AsyncResource {
  return new Resource('fastify-interceptors', OPTIONS)
}
