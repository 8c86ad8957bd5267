// What two copies of the app share through Redis, besides the shop's cache: their sessions, and the secret that signs them.

import { randomBytes } from 'node:crypto'
import type { SessionStore } from '@fastify/session'
import type { Session } from 'fastify'
import { Redis } from 'ioredis'

const PREFIX = 'example:session:'
const SESSION_SECONDS = 86_400

export async function openRedis (url: string, onError: (error: Error) => void): Promise<Redis> {
  // By default, a command waits until Redis is back, and so would every page that reads a session.
  const redis = new Redis(url, { lazyConnect: true, enableOfflineQueue: false, commandTimeout: 1000 }).on('error', onError)
  await redis.connect().catch(() => {
    redis.disconnect()
    throw new Error('The Redis in REDIS_URL cannot be reached.')
  })
  return redis
}

/** Without Redis, @fastify/session keeps the sessions in memory. */
export async function sessionOptionsOf (redis: Redis | undefined): Promise<{ secret: string, store?: SessionStore }> {
  const fresh = randomBytes(32).toString('hex')
  if (redis === undefined) return { secret: fresh }
  await redis.set('example:secret', fresh, 'NX')
  const store: SessionStore = {
    set (id, session, done) { redis.set(PREFIX + id, JSON.stringify(session), 'EX', SESSION_SECONDS).then(() => { done() }, done) },
    get (id, done) { redis.get(PREFIX + id).then(text => { done(null, text === null ? null : JSON.parse(text) as Session) }, done) },
    destroy (id, done) { redis.del(PREFIX + id).then(() => { done() }, done) }
  }
  return { secret: await redis.get('example:secret') ?? fresh, store }
}
