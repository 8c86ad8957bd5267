import type { FastifyReply } from 'fastify'
import { isPage } from '../../model-and-view'
import { DEFAULT_TYPES, schemaSerializerOf, serializeAsFastify, serializersByType } from '../../serialize'
import { shortCircuit, type ShortCircuit } from '../../short-circuit'
import { isStream } from '../shared/read-body'
import { tapMethod } from '../shared/tap'
import { decodeValue, encodeValue } from './format'

type Headers = Record<string, unknown>

/** A reply as it is stored. */
export interface Recording {
  readonly status: number
  /** Those that were set since the recorder was made. `null` stands for one that was removed. */
  readonly headers: Headers
  /** A `response` is serialized bytes, which have been through the `postHandle`s. The others are a handler's result. */
  readonly kind: 'empty' | 'text' | 'bytes' | 'value' | 'response'
  readonly body: string
}

/** These belong to one response or one client. */
const NOT_KEPT = new Set(['set-cookie', 'content-length', 'date', 'connection', 'keep-alive', 'transfer-encoding'])

/**
 * Made just before the handler runs. It records what the handler adds, as hooks and outer
 * interceptors add theirs to every request.
 */
export class Recorder {
  readonly #reply: FastifyReply
  readonly #before: Headers
  /** Whether the handler has set a serializer, and whether the reply had a content type when it was sent with that. */
  #hasOwnSerializer = false
  #hadType = false

  constructor (reply: FastifyReply) {
    this.#reply = reply
    this.#before = reply.getHeaders()
    // Fastify does not tell whether one was set, and a replay would lack it.
    tapMethod(reply, 'serializer', (serializer, args) => {
      if (!this.#hasOwnSerializer) this.#watchSend()
      this.#hasOwnSerializer = true
      return serializer(...args)
    })
  }

  /**
   * Fastify passes a string to the serializer only if it has a content type, and `postHandle` is shown the
   * default for one that has none.
   */
  #watchSend (): void {
    const reply = this.#reply
    tapMethod(reply, 'send', (send, args) => {
      if (!reply.sent) this.#hadType = reply.hasHeader('content-type')
      return send(...args)
    })
  }

  /** For `postHandle`. `undefined` for a payload that cannot be given again as it was. */
  result (payload: unknown): Recording | undefined {
    const isResponse = (Object(payload) as Record<symbol, unknown>)[Symbol.toStringTag] === 'Response'
    if (isStream(payload) || isResponse || isPage(payload)) return undefined
    if (payload === undefined) return this.#record('empty', '')
    if (ArrayBuffer.isView(payload)) return this.#record('bytes', base64Of(payload))
    try {
      const usesOwnSerializer = this.#hasOwnSerializer && (this.#hadType || typeof payload !== 'string')
      if (usesOwnSerializer) {
        return this.#record('bytes', base64Of(Buffer.from(serializeAsFastify(this.#reply, payload))))
      }
      if (typeof payload === 'string') return this.#record('text', payload)
      const json = this.#encode(payload)
      return json === undefined ? undefined : this.#record('value', json)
    } catch {
      // Fastify reports it if it cannot serialize the payload either.
      return undefined
    }
  }

  /** For `beforeSend`. `undefined` for a stream. */
  response (body: unknown): Recording | undefined {
    const isWhole = body === undefined || body === null || typeof body === 'string' || Buffer.isBuffer(body)
    return isWhole ? this.#record('response', base64Of(Buffer.from(body ?? ''))) : undefined
  }

  /**
   * An instance of a class comes back as a plain object, so the route's serializer is called
   * whether that makes a difference.
   */
  #encode (payload: unknown): string | undefined {
    const { json, hasInstances } = encodeValue(payload)
    if (!hasInstances) return this.#wouldFailAsReplay(payload, json) ? undefined : json
    const bytes = serializeAsFastify(this.#reply, payload)
    if (this.#bytesOf(decodeValue(json)) === bytes) return json
    // A schema may read getters, which only the serialized form has.
    const plain = encodeValue(JSON.parse(bytes)).json
    return this.#bytesOf(decodeValue(plain)) === bytes ? plain : undefined
  }

  /**
   * A schema may also insist on what JSON does not keep, such as `undefined` in a list. One that refuses the payload
   * itself is for an outer `postHandle` to meet.
   */
  #wouldFailAsReplay (payload: unknown, json: string): boolean {
    if (schemaSerializerOf(this.#reply) === undefined) return false
    return this.#bytesOf(decodeValue(json)) === undefined && this.#bytesOf(payload) !== undefined
  }

  #bytesOf (payload: unknown): string | undefined {
    try {
      return serializeAsFastify(this.#reply, payload)
    } catch {
      return undefined
    }
  }

  #record (kind: Recording['kind'], body: string): Recording {
    const now: Headers = this.#reply.getHeaders()
    // Fastify must be free to choose its default again, for a payload that a `postHandle` replaces.
    const defaultType = (DEFAULT_TYPES as Partial<Record<Recording['kind'], string>>)[kind]
    if (now['content-type'] === defaultType) now['content-type'] = this.#before['content-type']
    const changed = Object.keys({ ...this.#before, ...now }).filter(
      name => !NOT_KEPT.has(name) && now[name] !== this.#before[name]
    )
    return {
      status: this.#reply.statusCode,
      headers: Object.fromEntries(changed.map(name => [name, now[name] ?? null])),
      kind,
      body
    }
  }
}

/** A recording in memory is replayed many times, and serialized once for as long as the content type stays the same. */
const serialized = new WeakMap<Recording, { readonly type: unknown, readonly json: string | undefined }>()

function jsonOf (reply: FastifyReply, recording: Recording): string | undefined {
  const type = reply.getHeader('content-type')
  const known = serialized.get(recording)
  if (known !== undefined && known.type === type) return known.json
  // Only Fastify's own `send` is sure to choose among the content types of a schema as it did for the first response.
  const json =
    serializersByType(reply) === undefined ? (reply.serialize(decodeValue(recording.body)) as string) : undefined
  serialized.set(recording, { type, json })
  return json
}

function base64Of ({ buffer, byteOffset, byteLength }: ArrayBufferView): string {
  return Buffer.from(buffer, byteOffset, byteLength).toString('base64')
}

/** Answers with a recording. Return what this gives from `preHandle`. */
export function replay (reply: FastifyReply, recording: Recording): ShortCircuit | FastifyReply {
  const { status, headers, kind, body } = recording
  reply.code(status)
  for (const [name, value] of Object.entries(headers)) {
    if (value === null) reply.removeHeader(name)
    else reply.header(name, Array.isArray(value) ? [...value as unknown[]] : value)
  }
  if (kind === 'response') return reply.send(body === '' ? undefined : Buffer.from(body, 'base64'))
  if (kind === 'value') return shortCircuit(() => decodeValue(body), () => jsonOf(reply, recording))
  return shortCircuit(kind === 'bytes' ? Buffer.from(body, 'base64') : kind === 'text' ? body : undefined)
}
