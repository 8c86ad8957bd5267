import { tracingChannel } from 'node:diagnostics_channel'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { CallbackTrace, Outcome } from 'fastify-interceptors'

export interface Call {
  /** Milliseconds after the request began. */
  at: number
  interceptor: string
  callback: CallbackTrace['callback']
  stopped: boolean
}

export interface Recording {
  method: string
  url: string
  calls: Call[]
  status?: number
  outcome?: Outcome
}

export const KEPT_REQUESTS = 12
const KEPT_URL_LENGTH = 200

const channel = tracingChannel<unknown, CallbackTrace>('fastify-interceptors.callback')

/** Keeps what the tracing channel says of the app's last few requests, the newest first. Call it before the plugin is registered. */
export function recordCalls (app: FastifyInstance): readonly Recording[] {
  const latest: Recording[] = []
  // The channel carries the requests of every app in the process.
  const ours = new WeakMap<FastifyRequest, { recording: Recording, reply: FastifyReply, hasFailed: boolean }>()
  const calls = new WeakMap<CallbackTrace, Call>()

  app.addHook('onRequest', async (request, reply) => {
    const recording = { method: request.method, url: request.url.slice(0, KEPT_URL_LENGTH), calls: [] }
    ours.set(request, { recording, reply, hasFailed: false })
    latest.unshift(recording)
    latest.splice(KEPT_REQUESTS)
  })
  app.addHook('onError', async request => { Object.assign(ours.get(request) ?? {}, { hasFailed: true }) })

  function start (trace: CallbackTrace): void {
    const { interceptor, callback, request } = trace
    const seen = ours.get(request)
    if (seen === undefined) return
    const { recording, reply, hasFailed } = seen
    const call = { at: reply.elapsedTime, interceptor, callback, stopped: false }
    calls.set(trace, call)
    recording.calls.push(call)
    if (callback !== 'afterCompletion') return
    recording.status = reply.statusCode
    recording.outcome = recording.calls.some(each => each.stopped) ? 'stopped' : hasFailed ? 'failed' : reply.raw.writableEnded ? 'completed' : 'aborted'
  }

  function end (trace: CallbackTrace): void {
    const call = calls.get(trace)
    if (call?.callback === 'preHandle' && !(trace.result instanceof Promise)) call.stopped = trace.error === undefined && trace.result !== true
  }

  const subscribers = { start, end, asyncEnd: end } as Parameters<typeof channel.subscribe>[0]
  channel.subscribe(subscribers)
  app.addHook('onClose', async () => { channel.unsubscribe(subscribers) })
  return latest
}
