// How one interceptor's commands get to Redis: under its prefix, and within a time limit.

import { setImmediate as nextTurn } from 'node:timers/promises'
import { hashOf } from './hash'
import type { Redis } from './redis-clients'

const HASH_LENGTH = 43
const KEYS_PER_DELETE = 1000

export class RedisKeys {
  readonly redis: Redis
  readonly #prefix: string
  readonly #timeout: number
  /** The reads of this turn of the event loop, which have not been sent yet. */
  #batch: { readonly names: string[], readonly answers: Promise<unknown[]> } | undefined = undefined

  constructor (redis: Redis, prefix: string, timeout: number) {
    this.redis = redis
    this.#prefix = prefix
    this.#timeout = timeout
  }

  /** A key is hashed, as it may be long, or hold a user's token. */
  nameOf (key: string): string {
    return this.#prefix + hashOf(key)
  }

  run (script: string, key: string, ...args: Array<string | number>): Promise<unknown> {
    return this.inTime(() => this.redis.run(script, [this.nameOf(key)], args.map(String)))
  }

  /** The reads of one turn share a command. Not in a cluster, where one node that is down would fail them all. */
  get (wanted: string[]): Promise<unknown[]> {
    const send = (names: string[]): Promise<unknown[]> => this.inTime(() => this.redis.get(names))
    if (this.redis.isCluster) return send(wanted)
    if (this.#batch === undefined) {
      const names: string[] = []
      this.#batch = { names, answers: nextTurn().then(() => { this.#batch = undefined; return send(names) }) }
    }
    const end = this.#batch.names.push(...wanted)
    return this.#batch.answers.then(answers => answers.slice(end - wanted.length, end))
  }

  delete (names: readonly string[]): Promise<unknown> {
    const size = this.redis.isCluster ? 1 : KEYS_PER_DELETE
    const groups = Array.from({ length: Math.ceil(names.length / size) }, (_, index) =>
      names.slice(index * size, (index + 1) * size)
    )
    return this.inTime(() => Promise.all(groups.map(group => this.redis.run(DELETE_ALL, group, []))))
  }

  async clear (): Promise<void> {
    // A client adds its own prefix to a key, but not to a pattern.
    const start = String(await this.inTime(() => this.redis.run('return KEYS[1]', [this.#prefix], [])))
    const pattern = start.replace(/[\\*?[\]]/g, '\\$&') + '?'.repeat(HASH_LENGTH)
    await Promise.all((await this.inTime(this.redis.scans)).map(async scan => {
      let cursor = '0'
      do {
        const [next, found] = await this.inTime(() => scan(cursor, pattern))
        await this.delete(found.map(name => this.#prefix + String(name).slice(-HASH_LENGTH)))
        cursor = String(next)
      } while (cursor !== '0')
    }))
  }

  inTime<Result> (command: () => Promise<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      if (this.redis.isDown()) throw new Error('Redis is not connected')
      const result = command()
      // A busy process runs its timers before it reads its sockets, so an answer that has arrived gets one more turn.
      const timer = setTimeout(() => {
        setImmediate(reject, new Error(`Redis has not answered within ${this.#timeout} ms`))
      }, this.#timeout)
      result.finally(() => { clearTimeout(timer) }).then(resolve, reject)
    })
  }
}

const DELETE_ALL = "for _, key in ipairs(KEYS) do redis.call('DEL', key) end"
