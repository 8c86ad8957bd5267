import type { FastifyRequest } from 'fastify'
import type { Entry } from '../registry/entry'

export function traceChain ({ log }: FastifyRequest, chain: readonly Entry[]): void {
  if (log.level === 'trace') log.trace({ interceptors: chain.map(entry => entry.name) }, 'interceptor chain chosen')
}

export function traceStop ({ log }: FastifyRequest, entry: Entry): void {
  if (log.level === 'trace') log.trace({ interceptor: entry.name }, 'interceptor stopped the request')
}
