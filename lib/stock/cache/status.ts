// The cache's member of the `Cache-Status` header (RFC 9211). It comes last, after those that a
// handler passes on from upstream.

import type { ServerResponse } from 'node:http'
import type { FastifyReply } from 'fastify'
import { addToList, valueOf } from '../shared/headers'

const HEADER = 'cache-status'
const NAME = 'fastify-interceptors'

export type Status = 'hit' | 'fwd=miss' | 'fwd=miss; collapsed' | 'fwd=bypass'

export function addStatus (reply: FastifyReply, status: Status): void {
  addToList(reply, HEADER, `${NAME}; ${status}`)
}

/** A header that a hook has removed stays away. */
export function markStored (response: ServerResponse): void {
  const members = valueOf(response, HEADER).split(', ')
  const own = members.lastIndexOf(`${NAME}; fwd=miss`)
  if (own !== -1) response.setHeader(HEADER, members.with(own, `${NAME}; fwd=miss; stored`).join(', '))
}
