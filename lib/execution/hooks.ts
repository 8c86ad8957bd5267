import type { FastifyReply, FastifyRequest } from 'fastify'
import { Place } from '../registry/entry'
import type { Done } from './reply/answer'
import { exchangeOf } from './routed'

// Fastify's hooks after `onRequest`, as the exchange's events. They need no `this`, so a route can be given them as they are.

type HookDone = (error?: Error) => void

/** A route's lists know the plugin's hooks by these names, which a minifier must not change. */
export function named<Hook extends object> (name: string, hook: Hook): Hook {
  return Object.defineProperty(hook, 'name', { value: `interceptors${name}` })
}

function entering (place: Place): (request: FastifyRequest, reply: FastifyReply, done: HookDone) => void {
  return (request, _reply, done) => {
    const exchange = exchangeOf(request)
    if (exchange) exchange.enter(place, done as Done)
    else done()
  }
}

/** Added only where an interceptor asks for these places. The second is the last of a route's `preHandler` hooks. */
export const preValidation = named('PreValidation', entering(Place.PreValidation))
export const beforeHandler = named('BeforeHandler', entering(Place.Handler))

export const preHandler = named('PreHandler', entering(Place.PreHandler))

export const onSend = named('OnSend', (request: FastifyRequest, _reply: FastifyReply, payload: unknown, done: Done): void => {
  const exchange = exchangeOf(request)
  if (exchange) exchange.onSend(payload, done)
  else done()
})

export const onResponse = named('OnResponse', (request: FastifyRequest, _reply: FastifyReply, done: HookDone): void => {
  exchangeOf(request)?.onResponse()
  done()
})

/** Async `onError` hooks come before any error handler, and Fastify refuses a `send` during them. */
export const onError = named('OnError', (request: FastifyRequest, _reply: FastifyReply, error: unknown, done: HookDone): void => {
  exchangeOf(request)?.answer.noteError(error)
  done()
})
