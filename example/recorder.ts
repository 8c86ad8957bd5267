import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Interceptor, InterceptorContext, MappedInterceptor, Outcome } from 'fastify-interceptors'

const CALLBACKS = ['preHandle', 'postHandle', 'afterConcurrentHandlingStarted', 'afterCompletion'] as const
type Callback = (request: FastifyRequest, reply: FastifyReply, context: InterceptorContext, extra: unknown) => unknown
type Callbacks = Partial<Record<Call['callback'], Callback>>

export interface Call {
  interceptor: string
  callback: typeof CALLBACKS[number]
  /** Milliseconds after the request's first call. */
  at: number
  stopped: boolean
}

export interface Recording {
  method: string
  url: string
  start: number
  calls: Call[]
  status?: number
  outcome?: Outcome | undefined
}

export const KEPT_REQUESTS = 12
const KEPT_URL_LENGTH = 200

/** Remembers the callbacks of the last few requests, for the timeline page. */
export class Recorder {
  /** The newest first. */
  readonly latest: Recording[] = []
  readonly #byRequest = new WeakMap<FastifyRequest, Recording>()

  /** The same registration, with its calls recorded. */
  watch (registration: MappedInterceptor): MappedInterceptor {
    const { interceptor } = registration
    const watched: Callbacks = {}
    for (const callback of CALLBACKS) {
      const original = (interceptor as Callbacks)[callback]
      if (original === undefined) continue
      watched[callback] = (request, reply, context, extra) => {
        const recording = this.#recordingOf(request)
        const call = { interceptor: String(interceptor.name), callback, at: performance.now() - recording.start, stopped: false }
        recording.calls.push(call)
        if (callback === 'afterCompletion') Object.assign(recording, { status: reply.statusCode, outcome: context.outcome })
        const result = original.call(interceptor, request, reply, context, extra)
        call.stopped = callback === 'preHandle' && (result === false || result === reply)
        return result
      }
    }
    return { ...registration, interceptor: { ...interceptor, ...watched } as Interceptor }
  }

  #recordingOf (request: FastifyRequest): Recording {
    let recording = this.#byRequest.get(request)
    if (recording === undefined) {
      recording = { method: request.method, url: request.url.slice(0, KEPT_URL_LENGTH), start: performance.now(), calls: [] }
      this.#byRequest.set(request, recording)
      this.latest.unshift(recording)
      this.latest.splice(KEPT_REQUESTS)
    }
    return recording
  }
}
