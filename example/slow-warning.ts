import { Stream } from 'node:stream'
import type { onSendAsyncHookHandler } from 'fastify'

/** For every route alike and with nothing to clean up, so a plain hook does. */
export function slowWarning (slowMs: number): onSendAsyncHookHandler {
  return async ({ log, url }, { elapsedTime }, payload) => {
    // A stream has only begun.
    if (elapsedTime > slowMs && !(payload instanceof Stream)) log.warn({ url, ms: Math.round(elapsedTime) }, 'slow request')
  }
}
