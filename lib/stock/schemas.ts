import type { FastifySchema } from 'fastify'

export type JsonSchema = Readonly<Record<string, unknown>>

/** A route's responses by status. For a route with none, @fastify/swagger would list this one. */
export function responsesOf (schema: FastifySchema): Readonly<Record<string, JsonSchema>> {
  return schema.response as Record<string, JsonSchema> | undefined ?? { 200: { description: 'Default Response' } }
}
