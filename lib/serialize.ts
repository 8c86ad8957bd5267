// Serializes a payload as `reply.send` would, with Fastify's public API.

import type { FastifyReply } from 'fastify'

/** The content type that Fastify chooses for each kind of payload. */
export const DEFAULT_TYPES = {
  text: 'text/plain; charset=utf-8',
  bytes: 'application/octet-stream',
  value: 'application/json; charset=utf-8'
}

type Serializers = Record<string, ((payload: unknown) => string) | undefined>

/** The serializers of the response schema for the reply's status, if that schema has one for each content type. */
export function serializersByType (reply: FastifyReply): Serializers | undefined {
  const status = String(reply.statusCode)
  const chosen: unknown = reply.getSerializationFunction(status) ?? reply.getSerializationFunction(`${status.charAt(0)}xx`) ?? reply.getSerializationFunction('default')
  return typeof chosen === 'object' ? chosen as Serializers : undefined
}

export function serializeAsFastify (reply: FastifyReply, payload: unknown): string {
  try {
    return reply.serialize(payload) as string
  } catch (error) {
    // `reply.serialize` knows the serializers of the reply and of the app, which come first, but it cannot choose among content types.
    const byType = serializersByType(reply)
    if (byType === undefined) throw error
    const [type = ''] = String(reply.getHeader('content-type') ?? 'application/json').split(';')
    return (byType[type.trim().toLowerCase()] ?? byType['*/*'] ?? JSON.stringify)(payload)
  }
}
