import { randomUUID } from 'node:crypto'
import type { FastifyRequest } from 'fastify'
import { pack, unpack } from './format'
import type { Recording } from './recording'
import type { Awaitable, Texts } from './store'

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

  constructor (texts: Texts) {
    this.#texts = texts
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
