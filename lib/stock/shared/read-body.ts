import { Readable } from 'node:stream'
import type { FastifyRequest } from 'fastify'

export function isStream (value: unknown): boolean {
  const { pipe, getReader } = Object(value) as Record<string, unknown>
  return typeof pipe === 'function' || typeof getReader === 'function'
}

function wasRead (value: unknown): boolean {
  return isStream(value) && Readable.isDisturbed(value as Readable)
}

/**
 * Call it before the first attempt. The returned function says whether another attempt would
 * find a part of the body gone.
 */
export function watchBody (request: FastifyRequest): () => boolean {
  const { raw, body } = request
  const wasRawRead = raw.readableDidRead
  // Where the body has changed meanwhile, it was a parser that has read `raw`.
  return () => wasRead(request.body) || (!wasRawRead && request.body === body && raw.readableDidRead)
}
