import type { FastifySchema } from 'fastify'

export type JsonSchema = Readonly<Record<string, unknown>>

/** A route's responses by status. For a route with none, @fastify/swagger would list this one. */
export function responsesOf (schema: FastifySchema): Readonly<Record<string, JsonSchema>> {
  return schema.response as Record<string, JsonSchema> | undefined ?? { 200: { description: 'Default Response' } }
}

/** The body of an error, as Fastify sends it. */
const REFUSAL = { type: 'object', additionalProperties: true, properties: { statusCode: { type: 'integer' }, error: { type: 'string' }, message: { type: 'string' } } }

/** Adds a response for each status that the route has none for. Its body is what Fastify would serialize it with. */
export function withRefusals (schema: FastifySchema, descriptions: Readonly<Record<number, string>>): FastifySchema {
  const responses = responsesOf(schema)
  const body = responses['4xx'] ?? responses['4XX'] ?? responses.default ?? REFUSAL
  const refusals = Object.entries(descriptions).map(
    ([status, description]) => [status, { ...body, description }] as const
  )
  return { ...schema, response: { ...Object.fromEntries(refusals), ...responses } }
}

/** Returns the schema that a `$ref` names, and the root of that schema. */
export function schemaAt (
  reference: string, root: JsonSchema, getSchema?: (id: string) => unknown
): [JsonSchema | undefined, JsonSchema] {
  const [id = '', pointer = ''] = reference.split('#')
  const target = id === '' ? root : Object(getSchema?.(id)) as JsonSchema
  return [
    pointer
      .split('/')
      .slice(1)
      .reduce<JsonSchema | undefined>((node, name) => node?.[name] as JsonSchema | undefined, target),
    target
  ]
}
