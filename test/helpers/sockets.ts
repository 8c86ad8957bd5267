import { bothWays, setUp } from './app'
import { protocols } from './clients'
import { settle } from './trace'

/** Longer than any test may take, so that none passes by waiting for it. */
export const NEVER = 600_000

/**
 * Runs a test over HTTP/1.1 and HTTP/2, with `register` awaited and not. It gets `start(interceptorsOf, options)`,
 * whose result also has `open(url, options)`, `leaveAt(event, options)` and `ends(events, ending)`.
 */
export function onSockets (t, name, test, { skip = false } = {}) {
  if (skip) return
  for (const [protocol, { server, open }] of Object.entries(protocols)) {
    bothWays(t, `${name}, ${protocol}`, (t, awaited) => test(t, async (interceptorsOf, options = {}) => {
      const { app, trace } = await setUp(t, interceptorsOf, { awaited, completionTimeout: NEVER, ...options, server: { ...server, ...options.server } })
      const ends = async (events, ending) => {
        await trace.until('a.after')
        await settle()
        t.strictSame(trace.events.join(' '), events)
        t.has(trace.endings.a, ending)
        if (!('error' in ending)) t.equal(trace.endings.a.error, undefined)
      }
      /** Requests '/', and leaves once the event has happened. */
      const leaveAt = async (event, request) => {
        const client = await open(app, '/', request)
        await trace.until(event)
        await client.leave()
      }
      return { app, trace, ends, leaveAt, protocol, open: (...args) => open(app, ...args) }
    }, awaited))
  }
}

export const pair = trace => [trace.spy('a'), trace.spy('b')]
export const ABORTED = { outcome: 'aborted', error: 'FST_INTERCEPTORS_ABORTED' }
