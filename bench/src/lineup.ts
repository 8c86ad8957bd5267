import type { FastifyInstance } from 'fastify'
import { appWith, type Case, CASES, type Counts, isCacheCase, STEPS } from './work.js'

export interface Contender {
  readonly name: string
  readonly cases: readonly Case[]
  /** The callbacks that each of its steps has. */
  readonly runs: readonly Callback[]
  /** Imports on demand, so that a server loads nothing of the others. */
  readonly build: (kind: Case) => Promise<FastifyInstance>
  /** The dist folder of another build of the plugin, to use in place of this one's. */
  readonly dist?: string
  /** Its name in the tables, where that says more. */
  readonly label?: string
}

type Callback = Exclude<keyof Counts, 'handled'>

const ROUTES = ['static', 'parametric', 'pipelined'] as const
const FIVE_STEPS = [...ROUTES, 'wildcard', 'unmatched', 'logger', 'send', 'stopped'] as const
const ALL = ['pre', 'post', 'after'] as const

const hooks = (): Promise<typeof import('./contenders/hooks.js')> => import('./contenders/hooks.js')
const plugin = (): Promise<typeof import('./contenders/plugin.js')> => import('./contenders/plugin.js')
const nest = (): Promise<typeof import('./contenders/nest.js')> => import('./contenders/nest.js')
const byHand = (): Promise<typeof import('./contenders/by-hand.js')> => import('./contenders/by-hand.js')
const bare = (kind: Case): Promise<FastifyInstance> => appWith(kind, () => undefined)

const BY_HAND: readonly Case[] = ['redis', 'urls', 'write', 'payment']
/** How many of the contenders are baselines. Each case has one of them. */
export const BASELINES = 4

export const CONTENDERS: readonly Contender[] = [
  { name: 'bare Fastify', cases: (Object.keys(CASES) as Case[]).filter(kind => !BY_HAND.includes(kind)), runs: [], build: bare },
  { name: 'by hand, one GET', cases: ['redis', 'urls'], runs: [], build: async kind => (await byHand()).oneGet(kind) },
  { name: 'by hand, db.transaction()', cases: ['write'], runs: [], build: async kind => (await byHand()).write(kind) },
  { name: 'by hand, with a table of keys', cases: ['payment'], runs: [], build: async kind => (await byHand()).payment(kind) },
  { name: 'bare Fastify again, for the noise', cases: ['unmatched', 'parametric'], runs: [], build: bare },
  { name: 'plugin, sync', cases: FIVE_STEPS, runs: ALL, build: async kind => (await plugin()).sync(kind) },
  { name: 'plugin, sync, among 1,000', cases: ['parametric'], runs: ALL, build: async kind => (await plugin()).crowded(kind) },
  { name: 'plugin, async', cases: ROUTES, runs: ALL, build: async kind => (await plugin()).async(kind) },
  { name: 'plugin, guard', cases: ['guard'], runs: ['pre'], build: async kind => (await plugin()).guarded(kind) },
  { name: 'plugin, around', cases: ['around'], runs: ['pre', 'post'], build: async kind => (await plugin()).around(kind) },
  { name: 'plugin, cache()', cases: ['cache'], runs: [], build: async kind => (await plugin()).cached(kind) },
  { name: 'plugin, cache() with three tags', cases: ['redis', 'urls'], runs: [], build: async kind => (await plugin()).cachedInRedis(kind) },
  { name: 'plugin, transaction()', cases: ['write'], runs: [], build: async kind => (await plugin()).write(kind) },
  { name: 'plugin, idempotency()', cases: ['payment'], runs: [], build: async kind => (await plugin()).payment(kind) },
  { name: 'plugin, carry()', cases: ['carry'], runs: [], build: async kind => (await plugin()).carrying(kind) },
  { name: 'plugin, nothing was carried', cases: ['awaits'], runs: [], build: async kind => (await plugin()).afterFirst(kind, 'nothing') },
  { name: 'plugin, after a carry()', cases: ['awaits'], runs: [], build: async kind => (await plugin()).afterFirst(kind, 'carry') },
  { name: 'plugin, after a transaction', cases: ['awaits'], runs: [], build: async kind => (await plugin()).afterFirst(kind, 'transaction') },
  { name: 'one hook', cases: ['guard'], runs: ['pre'], build: async kind => (await hooks()).guarded(kind) },
  { name: 'callback hooks, tuned', cases: FIVE_STEPS, runs: ALL, build: async kind => (await hooks()).tuned(kind) },
  { name: 'callback hooks, plain', cases: ['parametric'], runs: ALL, build: async kind => (await hooks()).plain(kind) },
  { name: 'async hooks, tuned', cases: ROUTES, runs: ALL, build: async kind => (await hooks()).async(kind) },
  { name: 'wrapping hooks, tuned', cases: ['around'], runs: ['pre', 'post'], build: async kind => (await hooks()).wrapping(kind) },
  { name: '@fastify/middie', cases: ['parametric'], runs: ['pre', 'after'], build: async kind => (await import('./contenders/middie.js')).middleware(kind) },
  { name: 'NestJS', cases: ['parametric'], runs: ALL, build: async () => (await nest()).interceptors() },
  { name: 'NestJS, CacheInterceptor', cases: ['cache', 'redis', 'urls'], runs: [], build: async kind => (await nest()).cached(kind) },
  { name: 'NestJS, nestjs-cls', cases: ['write'], runs: [], build: async () => (await import('./contenders/nest-transaction.js')).write() },
  { name: 'Bentocache with three tags', cases: ['redis'], runs: [], build: async kind => (await byHand()).bentocache(kind) },
  { name: 'one hook with storage.run()', cases: ['carry'], runs: [], build: async kind => (await byHand()).storageHook(kind) }
]

/** How often a contender must run one kind of callback for each request. In the cache's cases, `pre` counts the handler. */
export function callsFor (contender: Contender, kind: Case, callback: Callback): number {
  if (isCacheCase(kind)) return Number(contender.build === bare && callback === 'pre')
  if (kind === 'unmatched' || !contender.runs.includes(callback) || (kind === 'stopped' && callback === 'post')) return 0
  return kind === 'around' || kind === 'guard' ? 1 : STEPS
}
