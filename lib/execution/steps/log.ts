// The log lines that several steps write.

import type { FastifyRequest } from 'fastify'
import type { Entry } from '../../registry/entry'
import { type Link, nameCallback } from '../chain/link'
import type { Exchange } from '../exchange'
import { findRouted } from '../routed'

export function traceChain ({ log }: FastifyRequest, chain: readonly Entry[]): void {
  if (log.level === 'trace') log.trace({ interceptors: chain.map(entry => entry.name) }, 'interceptor chain chosen')
}

export function traceStop ({ log }: FastifyRequest, entry: Entry): void {
  if (log.level === 'trace') log.trace({ interceptor: entry.name }, 'interceptor stopped the request')
}

/**
 * Whether the error is only the abort of a `fetch` or the like, after the request was answered. That needs no log line.
 */
export function hasHeededSignal ({ answer, request }: Exchange, error: unknown): boolean {
  return !answer.isUnanswered && findRouted(request)?.signal?.hasCaused(error) === true
}

export function logLateError (exchange: Exchange, error: unknown, callback: string, link: Link): void {
  if (!hasHeededSignal(exchange, error)) exchange.request.log.error({ err: error }, `${nameCallback(callback, link)} failed after the request was answered`)
}
