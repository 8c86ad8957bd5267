import type { Interceptor, InterceptorMapping } from '../types'
import { addToList } from './shared/headers'
import { isToken, OptionCheck } from './shared/options'

export interface ServerTimingOptions extends InterceptorMapping {
  /** @default 'app' */
  metric?: string | undefined
}

/**
 * Adds the milliseconds until the response is sent to `Server-Timing`, on errors and stops too.
 * @example serverTiming() // Server-Timing: app;dur=12.3
 */
export function serverTiming (options: ServerTimingOptions = {}): Interceptor<{ start: number, entry?: string }> {
  const check = new OptionCheck('serverTiming', options, ['metric'])
  const { metric = 'app' } = options
  check.expect('metric', metric, isToken(metric), "Give a name without spaces or punctuation, such as 'app'.")

  return {
    hook: 'onRequest',
    order: -Infinity,
    ...check.mapping,
    preHandle (_request, _reply, { state }) {
      state.start = performance.now()
      return true
    },
    beforeSend (_request, reply, { state }) {
      const earlier = state.entry
      state.entry = `${metric};dur=${(performance.now() - state.start).toFixed(1)}`
      addToList(reply, 'server-timing', state.entry, earlier)
    }
  }
}
