// Serializes a payload as `reply.send` would, with Fastify's public API.

import type { FastifyReply } from 'fastify'

/** The content type that Fastify chooses for each kind of payload. */
export const DEFAULT_TYPES = {
  text: 'text/plain; charset=utf-8',
  bytes: 'application/octet-stream',
  value: 'application/json; charset=utf-8'
}

type Serializers = Record<string, ((payload: unknown) => string) | undefined>

/** What Fastify has compiled from the response schema for the reply's status, if there is one. */
export function schemaSerializerOf (reply: FastifyReply): unknown {
  const status = String(reply.statusCode)
  return reply.getSerializationFunction(status) ??
    reply.getSerializationFunction(`${status.charAt(0)}xx`) ??
    reply.getSerializationFunction('default')
}

/** The serializers of that schema, if it has one for each content type. */
export function serializersByType (reply: FastifyReply): Serializers | undefined {
  const chosen = schemaSerializerOf(reply)
  return typeof chosen === 'object' ? chosen as Serializers : undefined
}

export function serializeAsFastify (reply: FastifyReply, payload: unknown): string {
  try {
    return reply.serialize(payload) as string
  } catch (error) {
    // `reply.serialize` knows the serializers of the reply and of the app, which come first, but it cannot
    // choose among content types.
    const byType = serializersByType(reply)
    if (byType === undefined) throw error
    const [type = ''] = String(reply.getHeader('content-type') ?? 'application/json').split(';')
    return (byType[type.trim().toLowerCase()] ?? byType['*/*'] ?? JSON.stringify)(payload)
  }
}
