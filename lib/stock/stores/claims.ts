import { newMemory } from './memory'
import type { RedisKeys } from './redis'

/** The records of idempotency keys. A record starts as the claim of the request that is running. */
export interface Claims {
  /** Stores the claim unless the key has a record, in one step. Gives the record that the key then has. */
  claim: (key: string, claim: string, ttl: number) => Promise<string>
  /** Replaces `own`, or with no `record` removes it. It leaves another request's record alone. Says whether there was room. */
  replace: (key: string, own: string, record: string | undefined, ttl: number) => Promise<boolean>
}

/** Running claims are kept apart from the bounded memory, so that a full one never forgets them. */
export function claimsInMemory (maxBytes: number): Claims {
  const running = new Map<string, string>()
  const ended = newMemory(maxBytes)
  return {
    async claim (key, claim) {
      const record = running.get(key) ?? ended.get(key)
      if (record === undefined) running.set(key, claim)
      return record ?? claim
    },
    async replace (key, own, record, ttl) {
      if (record === own || (running.get(key) ?? ended.peek(key) ?? own) !== own) return true
      ended.set(key, record, { ttl })
      const hasRoom = record === undefined || ended.has(key)
      if (hasRoom) running.delete(key)
      return hasRoom
    }
  }
}

const CLAIM = `
local record = redis.call('GET', KEYS[1])
if record then return record end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return ARGV[1]`

/** A key with no record is taken back, as Redis may have lost it in a restart. */
const REPLACE = `
local record = redis.call('GET', KEYS[1])
if record and record ~= ARGV[1] then return end
if ARGV[2] == '' then redis.call('DEL', KEYS[1]) else redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3]) end`

export function claimsInRedis (keys: RedisKeys): Claims {
  return {
    claim: (key, claim, ttl) => keys.run(key, (redis, name) => redis.eval(CLAIM, 1, name, claim, ttl) as Promise<string>),
    replace: (key, own, record, ttl) => keys.run(key, (redis, name) => redis.eval(REPLACE, 1, name, own, record ?? '', ttl).then(() => true))
  }
}
