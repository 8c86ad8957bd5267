// The log lines that several steps write.

import type { FastifyRequest } from 'fastify'
import type { Entry } from '../../registry/entry'
import { type Link, nameCallback } from '../chain/link'
import type { Exchange } from '../exchange'

export function traceChain ({ log }: FastifyRequest, chain: readonly Entry[]): void {
  if (log.level === 'trace') log.trace({ interceptors: chain.map(entry => entry.name) }, 'interceptor chain chosen')
}

export function traceStop ({ log }: FastifyRequest, entry: Entry): void {
  if (log.level === 'trace') log.trace({ interceptor: entry.name }, 'interceptor stopped the request')
}

export function logLateError ({ request }: Exchange, error: unknown, callback: string, link: Link): void {
  request.log.error({ err: error }, `${nameCallback(callback, link)} failed after the request was answered`)
}
