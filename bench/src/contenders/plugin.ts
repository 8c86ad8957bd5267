import { AsyncLocalStorage } from 'node:async_hooks'
import { once } from 'node:events'
import { get } from 'node:http'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import type { FastifyInstance } from 'fastify'
import type { PoolClient } from 'pg'
import type { Interceptor, InterceptorRegistration } from '../../../dist/esm.mjs'
import { redisUrl } from '../databases.js'
import type { Statements } from '../jobs.js'
import { appWith, CACHE_TTL, type Case, CASES, counts, EXCLUDE, INCLUDE, refuse, STEPS, wrap } from '../work.js'

const { DIST } = process.env
const inBuild = (file: string): string => DIST ? pathToFileURL(join(DIST, file)).href : `../../../dist/${file}`
export const { default: interceptorsPlugin } = await import(inBuild('esm.mjs')) as typeof import('../../../dist/esm.mjs')

interface State { serial: number }

export const syncStep = (include = INCLUDE): Interceptor<State> => ({
  include,
  exclude: EXCLUDE,
  preHandle (_request, _reply, { state }) {
    state.serial = ++counts.pre
    return true
  },
  postHandle (_request, _reply, { state }) { if (state.serial > 0) counts.post++ },
  afterCompletion (_request, _reply, { state }) { if (state.serial > 0) counts.after++ }
})

const asyncStep = (): Interceptor<State> => ({
  include: INCLUDE,
  exclude: EXCLUDE,
  async preHandle (_request, _reply, { state }) {
    state.serial = ++counts.pre
    return true
  },
  async postHandle (_request, _reply, { state }) { if (state.serial > 0) counts.post++ },
  async afterCompletion (_request, _reply, { state }) { if (state.serial > 0) counts.after++ }
})

const guard: Interceptor = { include: INCLUDE, exclude: EXCLUDE, preHandle: (_request, reply) => refuse(reply) }

const five = (step: () => Interceptor<State>): Array<Interceptor<State>> => Array.from({ length: STEPS }, () => step())
const appOf = (kind: Case, interceptors: InterceptorRegistration[]): Promise<FastifyInstance> => appWith(kind, app => app.register(interceptorsPlugin, { interceptors }))

export const sync = (kind: Case): Promise<FastifyInstance> => appOf(kind, [...five(syncStep), ...kind === 'stopped' ? [guard] : []])
export const async = (kind: Case): Promise<FastifyInstance> => appOf(kind, five(asyncStep))
export const crowded = (kind: Case): Promise<FastifyInstance> =>
  appOf(kind, [...Array.from({ length: 1000 - STEPS }, (_, index) => syncStep(`/api/area${index}/**`)), ...five(syncStep)])
export const around = (kind: Case): Promise<FastifyInstance> =>
  appOf(kind, [{ include: INCLUDE, exclude: EXCLUDE, around: (_request, _reply, _context, next) => wrap(next) }])
export const guarded = (kind: Case): Promise<FastifyInstance> => appOf(kind, [{ include: INCLUDE, exclude: EXCLUDE, preHandle: () => ++counts.pre > 0 }])

export const stock = (): Promise<typeof import('../../../dist/stock/esm.mjs')> => import(inBuild('stock/esm.mjs')) as ReturnType<typeof stock>

export async function cached (kind: Case): Promise<FastifyInstance> {
  const { cache } = await stock()
  return appOf(kind, [cache({ ttl: CACHE_TTL, include: INCLUDE })])
}

export async function cachedInRedis (kind: Case): Promise<FastifyInstance> {
  const [{ cache }, { Redis }] = await Promise.all([stock(), import('ioredis')])
  return appOf(kind, [cache({ ttl: CACHE_TTL, include: INCLUDE, redis: new Redis(redisUrl()), redisTimeout: 60_000, tags: () => ['catalog', 'prices', 'stock'] })])
}

export async function write (kind: Case): Promise<FastifyInstance> {
  const [{ transaction }, { newDrizzle, placeOrder }] = await Promise.all([stock(), import('../jobs.js')])
  const writing = transaction(newDrizzle(), { methods: 'POST' })
  return (await appOf(kind, [writing])).post(CASES.write.path, () => placeOrder(() => writing.current()?.tx as Statements))
}

export async function payment (kind: Case): Promise<FastifyInstance> {
  const [{ idempotency, transaction }, { newPool, pay }] = await Promise.all([stock(), import('../jobs.js')])
  const writing = transaction(newPool(), { methods: 'POST' })
  const app = await appOf(kind, [writing, idempotency({ scope: () => 'shop', transaction: writing })])
  return app.post(CASES.payment.path, () => pay(writing.current()?.tx as PoolClient))
}

const users = new AsyncLocalStorage<string>()
const carrier: Interceptor = { include: INCLUDE, preHandle (_request, _reply, { carry }) { carry(users, 'Ada'); return true } }

export const carrying = (kind: Case): Promise<FastifyInstance> => appOf(kind, [carrier])

/** It sends itself one request first. If that enters an `AsyncLocalStorage`, the storage stays on for the whole process. */
export async function afterFirst (kind: Case, first: 'nothing' | 'carry' | 'transaction'): Promise<FastifyInstance> {
  const app = await appOf(kind, [first === 'transaction' ? (await stock()).transaction<object>(work => work({}), { include: INCLUDE }) : carrier])
  const path = first === 'nothing' ? '/health' : '/api/status'
  return app.addHook('onListen', async () => { await once(get(app.listeningOrigin + path, response => response.resume()), 'close') })
}
