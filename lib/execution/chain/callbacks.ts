// An interceptor's callbacks, which are published on a tracing channel while that has subscribers.

import { tracingChannel } from 'node:diagnostics_channel'
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Callbacks, Entry } from '../../registry/entry'
import { CALLBACKS } from '../../registry/shape'
import type { CallbackTrace } from '../../types'
import { promiseOf } from './wait'

type Callback = (this: object, request: FastifyRequest, reply: FastifyReply, ...rest: unknown[]) => unknown

/**
 * What a callback's promise resolves to when the callback returns `reply`. Fastify's own `reply.then` waits for the
 * response, which is waiting for that callback.
 */
export const REPLY = Symbol('reply')

const channel = tracingChannel<unknown, CallbackTrace>('fastify-interceptors.callback')
const { start, end, asyncStart, asyncEnd, error } = channel
const tracedCallbacks = new WeakMap<Entry, Callbacks>()

/** An entry's callbacks: as they are, or while anyone subscribes, wrapped to publish each call. */
export function callbacksOf (entry: Entry): Callbacks {
  return start.hasSubscribers ||
    end.hasSubscribers ||
    asyncStart.hasSubscribers ||
    asyncEnd.hasSubscribers ||
    error.hasSubscribers
    ? tracedCallbacksOf(entry)
    : entry
}

function tracedCallbacksOf (entry: Entry): Callbacks {
  const callbacks = tracedCallbacks.get(entry) ?? Object.fromEntries(CALLBACKS.map(name =>
    [name, entry[name] && traced(entry[name] as Callback, entry.name, name)])) as Callbacks
  tracedCallbacks.set(entry, callbacks)
  return callbacks
}

/** `tracePromise` would turn a sync callback into an async one, so the async events are published by hand. */
function traced (callback: Callback, interceptor: string, name: CallbackTrace['callback']): Callback {
  return function (request, reply, ...rest) {
    const trace: CallbackTrace = { interceptor, callback: name, request }
    const settle = (outcome: Pick<CallbackTrace, 'result' | 'error'>): void => {
      Object.assign(trace, outcome)
      if ('error' in outcome) error.publish(trace)
      asyncStart.publish(trace)
      asyncEnd.publish(trace)
    }
    return channel.traceSync(() => {
      const result = callback.call(this, request, reply, ...rest)
      const promise = promiseOf(result, reply)
      if (promise === undefined) return result
      promise.then(value => { settle({ result: value }) }, (thrown: unknown) => { settle({ error: thrown }) })
      return promise
    }, trace)
  }
}
