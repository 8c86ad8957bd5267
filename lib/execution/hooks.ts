import type { FastifyReply, FastifyRequest } from 'fastify'
import type { RouteTable } from '../matching/route-table'
import { ModelAndView } from '../model-and-view'
import { advance } from './advance'
import { type Carrier, type Done, Exchange, exchangeOf, kExchange, type Link, Phase, runIn } from './exchange'
import { type HeldReply, markSent, type Result } from './held-reply'
import type { Pending } from './pending'
import { unwind } from './post-handle'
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
  exchange.early = true
  if (attach(exchange)) runPreHandles(exchange, done)
}

export function preHandler (runtime: Runtime, request: FastifyRequest, reply: FastifyReply, done: Done): void {
  let exchange = exchangeOf(request)
  // `callNotFound()` can bring a request here that has not passed the `onRequest` hook.
  if (exchange === undefined) exchange = chooseChain(runtime, request, reply)
  if (exchange === null) return done()

  if (exchange.phase === Phase.Approaching) {
    exchange.foundAtFirst &&= !request.is404
    if (attach(exchange)) runPreHandles(exchange, done)
  } else if (exchange.phase === Phase.Handling || wasDiverted(exchange)) {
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
  return exchange.phase === Phase.Approaching
}

export function preSerialization (request: FastifyRequest, reply: FastifyReply, payload: unknown, done: Done): void {
  const exchange = exchangeOf(request)
  if (exchange !== undefined && exchange !== null && awaitsPostHandle(exchange, payload)) holdResult(exchange, false, payload, done)
  else passOn(reply, payload, done)
}

export function onSend (request: FastifyRequest, reply: FastifyReply, payload: unknown, done: Done): void {
  const exchange = exchangeOf(request)
  if (exchange === undefined || exchange === null) return passOn(reply, payload, done)
  if (awaitsPostHandle(exchange, payload)) return holdResult(exchange, true, payload, done)
  if (isPage(payload) || exchange.phase === Phase.Completing) return passOn(reply, payload, done)

  // An error's reply waits for the `around`s too, so that a rollback has happened when the client hears of it.
  if (exchange.openArounds > 0 && exchange.failed && !exchange.interrupted && exchange.phase === Phase.Answering) {
    hold(exchange, { serialized: true, given: payload, status: reply.statusCode, done, result: undefined })
    return
  }
  markSent(exchange, payload)
  done()
  advance(exchange)
}

function awaitsPostHandle (exchange: Exchange, payload: unknown): boolean {
  // Only a caller that kept `send` from before it was tapped gets to a hook in this phase.
  if (exchange.phase === Phase.Handling) {
    endHandler(exchange)
    noteResult(exchange, payload)
  }
  return exchange.phase === Phase.Replied
}

function isPage (payload: unknown): payload is ModelAndView {
  return typeof payload === 'object' && payload instanceof ModelAndView
}

function passOn (reply: FastifyReply, payload: unknown, done: Done): void {
  if (isPage(payload)) renderView(reply, payload, html => { reply.send(html) }, done)
  else done()
}

function holdResult (exchange: Exchange, serialized: boolean, given: unknown, done: Done): void {
  const { reply } = exchange
  const result = exchange.result as Result
  const status = result.latestStatus = reply.statusCode
  if (serialized && !result.hadEtag) result.etagOnArrival = reply.getHeader('etag')
  hold(exchange, { serialized, given, status, done, result })
}

function hold (exchange: Exchange, held: HeldReply): void {
  exchange.phase = Phase.Holding
  exchange.held = held
  exchange.wakeWaiters()
  runIn(exchange.innerScope, startUnwinding, exchange)
}

function startUnwinding (exchange: Exchange): void {
  if (isHandlerInDoubt(exchange) && holdsReply(exchange.entered)) shieldHandler(exchange)
  if (exchange.busy === 0 && !exchange.over) unwind(exchange)
  else advance(exchange)
}

function holdsReply (link: Link | undefined): boolean {
  return link !== undefined && (link.entry.holdsReply || holdsReply(link.outer))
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
