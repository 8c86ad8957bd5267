import { randomUUID } from 'node:crypto'
import type { FastifyRequest } from 'fastify'
import { pack, unpack } from './format'
import { newMemory } from './memory'
import type { Recording } from './recording'
import type { RedisKeys } from './redis'

type Awaitable<Value> = Value | Promise<Value>

/** Texts that expire. In memory nothing is async, so a hit makes no promise. */
interface Texts {
  get: (key: string) => Awaitable<string | null | undefined>
  set: (key: string, text: string) => unknown
  extend: (key: string) => unknown
  delete: (key: string) => unknown
  clear: () => unknown
}

function inMemory (maxBytes: number, ttl: number): Texts {
  const memory = newMemory(maxBytes)
  return {
    get: key => memory.get(key),
    set: (key, text) => memory.set(key, text, { ttl }),
    extend: key => memory.set(key, memory.get(key), { ttl }),
    delete: key => memory.delete(key),
    clear: () => { memory.clear() }
  }
}

function inRedis (keys: RedisKeys, ttl: number): Texts {
  return {
    get: key => keys.run(key, (redis, name) => redis.get(name)),
    set: (key, text) => keys.run(key, (redis, name) => redis.set(name, text, 'PX', ttl)),
    extend: key => keys.run(key, (redis, name) => redis.pexpire(name, ttl)),
    delete: key => keys.run(key, (redis, name) => redis.del(name)),
    clear: () => keys.clear()
  }
}

export function andThen<Value, Result> (value: Awaitable<Value>, next: (value: Value) => Awaitable<Result>): Awaitable<Result> {
  return value instanceof Promise ? value.then(next) : next(value)
}

/** What is stored under a key. Its responses are stored under its `id`, so they all go out of reach with it. */
export interface Index {
  readonly id: string
  /** The request headers that its responses vary on. */
  readonly vary: readonly string[]
}

export interface Lookup {
  readonly index: Index | undefined
  readonly recording: Recording | undefined
}

/** All that sets a request apart from others with its key. `Accept-Version` chooses the route in Fastify. */
export function variantOf ({ protocol, host, url, headers }: FastifyRequest, method: string, vary: readonly string[] = []): string {
  return JSON.stringify([method, protocol, host, headers.host, url, headers['accept-version'], vary.map(name => headers[name] ?? null)])
}

/** A cache's responses, by key and by variant. */
export class CacheStore {
  readonly #texts: Texts

  constructor (place: RedisKeys | number, ttl: number) {
    this.#texts = typeof place === 'number' ? inMemory(place, ttl) : inRedis(place, ttl)
  }

  /** The response to a GET serves a HEAD too. */
  find (key: string, request: FastifyRequest): Awaitable<Lookup> {
    return andThen(this.#read(`index ${key}`), found => {
      const index = found as Index | undefined
      if (index === undefined) return { index, recording: undefined }
      const read = (method: string): Awaitable<object | undefined> => this.#read(`${index.id} ${variantOf(request, method, index.vary)}`)
      const recording = andThen(read('GET'), forGet => forGet ?? (request.method === 'HEAD' ? read('HEAD') : undefined))
      return andThen(recording, each => ({ index, recording: each as Recording | undefined }))
    })
  }

  /** `known` is the index from before the handler ran. If its key has been dropped since, the response stays out of reach. */
  async keep (key: string, request: FastifyRequest, known: Index | undefined, vary: readonly string[], recording: Recording): Promise<void> {
    const found = known ?? await this.#read(`index ${key}`) as Index | undefined
    const index = found !== undefined && vary.every(name => found.vary.includes(name)) ? found : { id: randomUUID(), vary: [...new Set([...found?.vary ?? [], ...vary])] }
    await Promise.all([
      this.#texts.set(`${index.id} ${variantOf(request, request.method, index.vary)}`, pack(recording)),
      index === found ? this.#texts.extend(`index ${key}`) : this.#texts.set(`index ${key}`, pack(index))
    ])
  }

  async delete (key: string): Promise<void> {
    await this.#texts.delete(`index ${key}`)
  }

  async clear (): Promise<void> {
    await this.#texts.clear()
  }

  #read (key: string): Awaitable<object | undefined> {
    return andThen(this.#texts.get(key), text => typeof text === 'string' ? unpack(text) : undefined)
  }
}
