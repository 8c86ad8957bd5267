import { type Interceptor, observer } from 'fastify-interceptors'

interface State {
  start: number
  streaming?: boolean
}

/** Adds a `Server-Timing` header, and warns of requests that take longer than `slowMs`. */
export function timing (slowMs: number): Interceptor<State> {
  return observer<State>({
    name: 'timing',
    hook: 'onRequest',
    preHandle (_request, _reply, { state }) {
      state.start = performance.now()
    },
    postHandle (_request, reply, { state }) {
      reply.header('server-timing', `app;dur=${(performance.now() - state.start).toFixed(1)}`)
    },
    afterConcurrentHandlingStarted (_request, _reply, { state }) {
      // A stream lasts as long as its client likes.
      state.streaming = true
    },
    afterCompletion ({ log, url }, _reply, { state }) {
      const ms = performance.now() - state.start
      if (ms > slowMs && state.streaming !== true) log.warn({ url, ms: Math.round(ms) }, 'slow request')
    }
  })
}
