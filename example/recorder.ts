import { tracingChannel } from 'node:diagnostics_channel'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { CallbackTrace, Interceptor, Outcome } from 'fastify-interceptors'

export interface Call {
  /** Milliseconds after the request began. */
  at: number
  /** An interceptor's name, or 'handler' or 'database'. */
  name: string
  callback: CallbackTrace['callback'] | 'handler' | 'database'
  /** What came of it, where that is worth showing. */
  note?: string
}

export interface Recording {
  method: string
  url: string
  /** The `X-Try` header, by which the lifecycle page finds its own requests. */
  tag: unknown
  calls: Call[]
  status?: number
  outcome?: Outcome
}

export interface Recorder {
  /** The app's last few requests, the newest first. */
  readonly recordings: readonly Recording[]
  /** Put it first in the chain. It is told how each request ended. */
  readonly interceptor: Interceptor
  readonly add: (request: FastifyRequest, call: Omit<Call, 'at'>) => Call
}

export const KEPT_REQUESTS = 12
const KEPT_URL_LENGTH = 200
const NAME = 'recorder'

const channel = tracingChannel<unknown, CallbackTrace>('fastify-interceptors.callback')

function noteOf ({ callback, result, error }: CallbackTrace): string | undefined {
  if (error !== undefined) return 'throws'
  if (callback === 'resolveException') return result === undefined ? 'passes the error on' : 'answers'
  if (callback !== 'preHandle' || result === true) return undefined
  return typeof result === 'object' && result !== null && 'payload' in result ? 'shortCircuit' : 'stops'
}

/** Records callbacks from the tracing channel, and the handlers of the routes that are declared from now on. */
export function recordCalls (app: FastifyInstance): Recorder {
  const recordings: Recording[] = []
  // The channel carries the requests of every app in the process.
  const ours = new WeakMap<FastifyRequest, { recording: Recording, reply: FastifyReply }>()
  const calls = new WeakMap<CallbackTrace, Call>()

  function add (request: FastifyRequest, given: Omit<Call, 'at'>): Call {
    const seen = ours.get(request)
    const call = { ...given, at: seen?.reply.elapsedTime ?? 0 }
    seen?.recording.calls.push(call)
    return call
  }

  function start (trace: CallbackTrace): void {
    const { interceptor: name, callback, request } = trace
    if (name !== NAME) calls.set(trace, add(request, { name, callback, ...callback === 'around' && { note: 'enters' } }))
  }

  function end (trace: CallbackTrace): void {
    const call = calls.get(trace)
    // An async callback has a promise as its result at `end`, and keeps it if that rejects.
    if (call === undefined || (trace.result instanceof Promise && trace.error === undefined)) return
    if (call.callback === 'around') add(trace.request, { ...call, note: trace.error === undefined ? 'leaves' : 'leaves with an error' })
    else call.note = noteOf(trace)
  }

  const subscribers = { start, end, asyncEnd: end } as Parameters<typeof channel.subscribe>[0]
  channel.subscribe(subscribers)
  app.addHook('onClose', async () => { channel.unsubscribe(subscribers) })
  app.addHook('onRoute', route => {
    const { handler } = route
    route.handler = function (request, reply) {
      add(request, { name: 'handler', callback: 'handler' })
      return handler.call(this, request, reply)
    }
  })

  const interceptor: Interceptor = {
    name: NAME,
    hook: 'onRequest',
    order: -Infinity,
    preHandle (request, reply) {
      const recording = { method: request.method, url: request.url.slice(0, KEPT_URL_LENGTH), tag: request.headers['x-try'], calls: [] }
      ours.set(request, { recording, reply })
      recordings.unshift(recording)
      recordings.splice(KEPT_REQUESTS)
      return true
    },
    afterCompletion (request, { statusCode: status }, { outcome }) {
      Object.assign(ours.get(request)?.recording ?? {}, { status, outcome })
    }
  }
  return { recordings, interceptor, add }
}
