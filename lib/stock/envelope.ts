import { types } from 'node:util'
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Interceptor, InterceptorMapping } from '../types'
import { OptionCheck } from './options'
import { type JsonSchema, responsesOf } from './schemas'

export interface EnvelopeOptions extends InterceptorMapping {
  /** @default 'data' */
  key?: string | undefined
  /** Gives the member `meta`, which is left out for `undefined`. */
  meta?: ((request: FastifyRequest) => unknown) | undefined
}

const JSON_TYPE = /^application\/([^;]+\+)?json\s*(;|$)/i
/** Successes that have a whole body. */
const WRAPPED_STATUS = /^2(?!0[456])(\d\d|xx)$/i

/**
 * Wraps successful JSON as `{ data, meta }`, after the route's schema has filtered it.
 * @example envelope({ include: '/api/**', meta: request => ({ requestId: request.id }) })
 */
export function envelope (options: EnvelopeOptions = {}): Interceptor<{ isResult?: boolean }> {
  const check = new OptionCheck('envelope', options, ['key', 'meta'])
  const { key = 'data', meta } = options
  check.expect('meta', meta, meta === undefined || typeof meta === 'function', 'Give a function of the request.')
  check.expect('key', key, typeof key === 'string' && key !== '' && (key !== 'meta' || meta === undefined), 'Give a name that is not empty, and beside meta not "meta".')

  function wrap (reply: FastifyReply, json: string, about: unknown): string {
    const member = JSON.stringify(about) as string | undefined
    const tag = reply.getHeader('etag')
    // A replaced body loses its tag unless that is set again, and the wrapped value is still the same version.
    if (tag !== undefined) reply.header('etag', tag)
    return `{${JSON.stringify(key)}:${json}${member === undefined ? '' : `,"meta":${member}`}}`
  }

  /** What describes the response, or is found from the schema's root, stays at the root. */
  function wrapSchema ({ description, headers, definitions, $defs, 'x-response-description': summary, ...inner }: JsonSchema): JsonSchema {
    const root = Object.entries({ description, headers, definitions, $defs, 'x-response-description': summary }).filter(([, value]) => value !== undefined)
    return { ...Object.fromEntries(root), type: 'object', required: [key], properties: { [key]: inner, ...meta && { meta: {} } } }
  }

  function wrapResponse (response: JsonSchema): JsonSchema {
    const content = response.content as Record<string, { schema?: JsonSchema }> | undefined
    // Fastify sends a string as text.
    if (content === undefined) return response.type === 'string' ? response : wrapSchema(response)
    const media = Object.entries(content).map(([type, medium]) => [type, JSON_TYPE.test(type) ? { ...medium, schema: wrapSchema(medium.schema ?? {}) } : medium])
    return { ...response, content: Object.fromEntries(media) }
  }

  return {
    ...check.mapping,
    postHandle (_request, _reply, { state }) {
      state.isResult = true
    },
    beforeSend (request, reply, { state }, body) {
      const { isResult = false } = state
      // If this body fails, the next is the error handler's.
      state.isResult = false
      const json = typeof body === 'string' || Buffer.isBuffer(body) ? body : ''
      if (!isResult || json.length === 0 || !WRAPPED_STATUS.test(String(reply.statusCode))) return undefined
      if (!JSON_TYPE.test(String(reply.getHeader('content-type'))) || reply.hasHeader('content-encoding')) return undefined
      const about = meta?.(request)
      return types.isPromise(about) ? about.then(value => wrap(reply, String(json), value)) : wrap(reply, String(json), about)
    },
    describeRoute (schema) {
      const { produces } = schema as { produces?: readonly string[] }
      if (produces?.some(type => JSON_TYPE.test(type)) === false) return schema
      const given = responsesOf(schema)
      // `default` goes on describing the errors.
      const responses = given.default === undefined || Object.keys(given).some(status => status.startsWith('2')) ? given : { ...given, '2xx': given.default }
      return { ...schema, response: Object.fromEntries(Object.entries(responses).map(([status, each]) => [status, WRAPPED_STATUS.test(status) ? wrapResponse(each) : each])) }
    }
  }
}
