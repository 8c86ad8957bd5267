// How the core tells the stock `transaction` of each request that has interceptors, whether or not it is one of them.
// It is a channel, because the two are separate bundles.

import type { FastifyRequest } from 'fastify'
import type { CallbackContext } from './types'

export const REQUEST_START = 'fastify-interceptors.internal.request-start'

export interface RequestStart {
  readonly request: FastifyRequest
  readonly context: Pick<CallbackContext, 'carry' | 'wrapSend'>
  readonly hasAround: boolean
}
