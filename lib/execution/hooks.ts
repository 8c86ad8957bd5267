import type { FastifyReply, FastifyRequest } from 'fastify'
import type { RouteTable } from '../matching/route-table'
import { ModelAndView } from '../model-and-view'
import { advance } from './advance'
import { type Carrier, type Done, Exchange, exchangeOf, kExchange, runIn } from './exchange'
import { markSent, type PayloadHook, type Result } from './held-reply'
import type { Pending } from './pending'
import { runPreHandles, wasDiverted } from './pre-handle'
import { endHandler, noteError, noteResult, tapReply } from './reply-tap'
import { endResponse, watchEarly } from './response-end'
import { isHandlerInDoubt, shieldHandler } from './shield'
import { traceChain } from './trace'
import { renderView } from './view'

// Where the plugin is registered in nested scopes, a route may have these hooks twice. The second call finds nothing to do.

export interface Runtime {
  readonly routes: RouteTable
  readonly pending: Pending
}

export function onRequest (runtime: Runtime, request: FastifyRequest, reply: FastifyReply, done: Done): void {
  const exchange = exchangeOf(request) === undefined ? chooseChain(runtime, request, reply) : null
  if (exchange?.chain[0]?.hook !== 'onRequest') return done()
  if (attach(exchange)) runPreHandles(exchange, 'onRequest', done)
}

export function preHandler (runtime: Runtime, request: FastifyRequest, reply: FastifyReply, done: Done): void {
  let exchange = exchangeOf(request)
  // `callNotFound()` can bring a request here that has not passed the `onRequest` hook.
  if (exchange === undefined) exchange = chooseChain(runtime, request, reply)
  if (exchange === null) return done()

  if (exchange.phase === 'approaching') {
    exchange.foundAtFirst &&= !request.is404
    if (attach(exchange)) runPreHandles(exchange, 'preHandler', done)
  } else if (exchange.phase === 'handling' || wasDiverted(exchange)) {
    done()
  }
}

function chooseChain ({ routes, pending }: Runtime, request: FastifyRequest, reply: FastifyReply): Exchange | null {
  const info = routes.lookUp(request)
  const chain = info.plan.chainFor(request.url)
  traceChain(request, chain)
  return ((request as Carrier)[kExchange] = chain.length === 0 ? null : new Exchange(request, reply, info, chain, pending, advance))
}

/** Starts to follow the reply and the connection, before the first callback. Says whether the request can go on. */
function attach (exchange: Exchange): boolean {
  if (exchange.original !== undefined) return true
  exchange.pending.add(exchange)
  tapReply(exchange)
  watchEarly(exchange)
  return exchange.phase === 'approaching'
}

export function onPayload (hook: PayloadHook, request: FastifyRequest, reply: FastifyReply, payload: unknown, done: Done): void {
  const exchange = exchangeOf(request)
  if (exchange === undefined || exchange === null) return passOn(reply, payload, done)

  // Only a caller that kept `send` from before it was tapped gets here in this phase.
  if (exchange.phase === 'handling') {
    endHandler(exchange)
    noteResult(exchange, payload)
  }
  if (exchange.phase === 'replied') return hold(exchange, hook, payload, done, exchange.result)
  if (hook === 'preSerialization' || payload instanceof ModelAndView || exchange.phase === 'completing') return passOn(reply, payload, done)

  // An error's reply waits for the `around`s too, so that a rollback has happened when the client hears of it.
  if (exchange.openArounds > 0 && exchange.failed && !exchange.interrupted && exchange.phase === 'answering') {
    return hold(exchange, hook, payload, done, undefined)
  }
  markSent(exchange, payload)
  done()
  advance(exchange)
}

function passOn (reply: FastifyReply, payload: unknown, done: Done): void {
  if (!(payload instanceof ModelAndView)) return done()
  renderView(reply, payload, html => { reply.send(html) }, done)
}

function hold (exchange: Exchange, hook: PayloadHook, given: unknown, done: Done, result: Result | undefined): void {
  const { reply } = exchange
  exchange.phase = 'holding'
  exchange.held = { hook, given, status: reply.statusCode, done, result }
  exchange.wakeWaiters()
  if (result !== undefined) {
    result.latestStatus = reply.statusCode
    if (hook === 'onSend' && !result.hadEtag) result.etagOnArrival = reply.getHeader('etag')
  }
  runIn(exchange.innerScope, startUnwinding, exchange)
}

function startUnwinding (exchange: Exchange): void {
  if (isHandlerInDoubt(exchange) && exchange.entered.some(link => link.entry.holdsReply)) shieldHandler(exchange)
  advance(exchange)
}

export function onError (request: FastifyRequest, error: unknown): void {
  const exchange = exchangeOf(request)
  if (exchange === undefined || exchange === null) return
  noteError(exchange, error)
  advance(exchange)
}

export function onResponse (request: FastifyRequest): void {
  const exchange = exchangeOf(request)
  if (exchange?.original !== undefined) endResponse(exchange)
}
