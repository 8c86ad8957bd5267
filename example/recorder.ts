import { AsyncLocalStorage } from 'node:async_hooks'
import { tracingChannel } from 'node:diagnostics_channel'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { CallbackTrace, Interceptor, Outcome } from 'fastify-interceptors'

export interface Call {
  /** Milliseconds after the request began. */
  at: number
  /** An interceptor's name, 'handler', or a statement's first word. */
  name: string
  callback: CallbackTrace['callback'] | 'handler' | 'database'
  /** What came of it, where that is worth showing. */
  note?: string
  /** The table or the function that a statement is about. */
  subject?: string | undefined
}

export interface Recording {
  method: string
  url: string
  /** The `X-Try` header, by which the lifecycle page finds its own requests. */
  tag: unknown
  calls: Call[]
  /** There is none if the client left before any answer. */
  status?: number | undefined
  outcome?: Outcome
}

export interface Recorder {
  /** The app's last few requests, the newest first. */
  readonly recordings: readonly Recording[]
  /** The lifecycle page's requests, which others do not push out. */
  readonly tagged: readonly Recording[]
  /** Put it first in the chain. It is told how each request ended. */
  readonly interceptor: Interceptor
}

export const KEPT_REQUESTS = 12
const KEPT_TAGGED = 200
const KEPT_URL_LENGTH = 200
const NAME = 'recorder'
const SUBJECT = /(?:\b(?:into|from|update) "?|^select (?=\w+\())(\w+)/i

const channel = tracingChannel<unknown, CallbackTrace>('fastify-interceptors.callback')

/** Gives a database's statements to the request that runs them. */
const statementTakers = new AsyncLocalStorage<(sql: string) => void>()

export function recordStatement (sql: string): void {
  statementTakers.getStore()?.(sql)
}

function noteOf ({ callback, result, error }: CallbackTrace): string | undefined {
  if (error !== undefined) return 'throws'
  if (callback === 'resolveException') return result === undefined ? 'passes the error on' : 'answers'
  if (callback !== 'preHandle' || result === true) return undefined
  return typeof result === 'object' && result !== null && 'payload' in result ? 'shortCircuit' : 'stops'
}

/** Records callbacks from the tracing channel, and the handlers of the routes that are declared from now on. */
export function recordCalls (app: FastifyInstance): Recorder {
  const recordings: Recording[] = []
  const tagged: Recording[] = []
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
    // A transaction resolves only an error of MongoDB's, so here that row would say nothing.
    if (name === 'transaction' && callback === 'resolveException') return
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
  app.addHook('onRequest', (request, { raw }, done) => {
    statementTakers.run(sql => {
      const [verb = '', ...rest] = sql.trim().split(/\s+/)
      // What runs after the response is housekeeping, such as removing expired keys.
      if (!raw.writableEnded) add(request, { name: verb.toUpperCase(), callback: 'database', note: rest.join(' '), subject: SUBJECT.exec(sql)?.[1] })
    }, done)
  })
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
      const recording: Recording = { method: request.method, url: request.url.slice(0, KEPT_URL_LENGTH), tag: request.headers['x-try'], calls: [] }
      ours.set(request, { recording, reply })
      recordings.unshift(recording)
      recordings.splice(KEPT_REQUESTS)
      if (recording.tag !== undefined) tagged.unshift(recording)
      tagged.splice(KEPT_TAGGED)
      // An error handler still sets a status for a client that has left, so it is read when the connection closes.
      reply.raw.on('close', () => { if (reply.raw.headersSent) recording.status = reply.statusCode })
      return true
    },
    afterCompletion (request, { statusCode }, { outcome }) {
      Object.assign(ours.get(request)?.recording ?? {}, outcome === 'aborted' ? { outcome } : { status: statusCode, outcome })
    }
  }
  return { recordings, tagged, interceptor }
}
