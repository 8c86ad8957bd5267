import { randomUUID } from 'node:crypto'
import type { FastifyRequest } from 'fastify'
import type { Recording } from './recording'
import type { Awaitable, Records } from './store'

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
  readonly #records: Records

  constructor (records: Records) {
    this.#records = records
  }

  /** The response to a GET serves a HEAD too. */
  find (key: string, request: FastifyRequest): Awaitable<Lookup> {
    return andThen(this.#records.get(`index ${key}`), found => {
      const index = found as Index | undefined
      if (index === undefined) return { index, recording: undefined }
      const read = (method: string): Awaitable<object | undefined> => this.#records.get(`${index.id} ${variantOf(request, method, index.vary)}`)
      const recording = andThen(read('GET'), forGet => forGet ?? (request.method === 'HEAD' ? read('HEAD') : undefined))
      return andThen(recording, each => ({ index, recording: each as Recording | undefined }))
    })
  }

  /** `known` is the index from before the handler ran. If its key has been dropped since, the response stays out of reach. */
  async keep (key: string, request: FastifyRequest, known: Index | undefined, vary: readonly string[], recording: Recording): Promise<void> {
    const found = known ?? await this.#records.get(`index ${key}`) as Index | undefined
    const index = found !== undefined && vary.every(name => found.vary.includes(name)) ? found : { id: randomUUID(), vary: [...new Set([...found?.vary ?? [], ...vary])] }
    await Promise.all([
      this.#records.set(`${index.id} ${variantOf(request, request.method, index.vary)}`, recording),
      index === found ? this.#records.extend(`index ${key}`) : this.#records.set(`index ${key}`, index)
    ])
  }

  async delete (key: string): Promise<void> {
    await this.#records.delete(`index ${key}`)
  }

  async clear (): Promise<void> {
    await this.#records.clear()
  }
}
