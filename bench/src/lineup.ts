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
const bare = (kind: Case): Promise<FastifyInstance> => appWith(kind, () => undefined)

/** The first is the baseline. */
export const CONTENDERS: readonly Contender[] = [
  { name: 'bare Fastify', cases: Object.keys(CASES) as Case[], runs: [], build: bare },
  { name: 'bare Fastify again, for the noise', cases: ['unmatched', 'parametric'], runs: [], build: bare },
  { name: 'plugin, sync', cases: FIVE_STEPS, runs: ALL, build: async kind => (await plugin()).sync(kind) },
  { name: 'plugin, sync, among 1,000', cases: ['parametric'], runs: ALL, build: async kind => (await plugin()).crowded(kind) },
  { name: 'plugin, async', cases: ROUTES, runs: ALL, build: async kind => (await plugin()).async(kind) },
  { name: 'plugin, guard', cases: ['guard'], runs: ['pre'], build: async kind => (await plugin()).guarded(kind) },
  { name: 'plugin, around', cases: ['around'], runs: ['pre', 'post'], build: async kind => (await plugin()).around(kind) },
  { name: 'plugin, cache()', cases: ['cache'], runs: [], build: async kind => (await plugin()).cached(kind) },
  { name: 'plugin, cache() with three tags', cases: ['redis'], runs: [], build: async kind => (await plugin()).cachedInRedis(kind) },
  { name: 'plugin, no transaction has run', cases: ['awaits'], runs: [], build: async kind => (await plugin()).transactional(kind, '/health') },
  { name: 'plugin, a transaction has run', cases: ['awaits'], runs: [], build: async kind => (await plugin()).transactional(kind, '/api/status') },
  { name: 'one hook', cases: ['guard'], runs: ['pre'], build: async kind => (await hooks()).guarded(kind) },
  { name: 'callback hooks, tuned', cases: FIVE_STEPS, runs: ALL, build: async kind => (await hooks()).tuned(kind) },
  { name: 'callback hooks, plain', cases: ['parametric'], runs: ALL, build: async kind => (await hooks()).plain(kind) },
  { name: 'async hooks, tuned', cases: ROUTES, runs: ALL, build: async kind => (await hooks()).async(kind) },
  { name: 'wrapping hooks, tuned', cases: ['around'], runs: ['pre', 'post'], build: async kind => (await hooks()).wrapping(kind) },
  { name: '@fastify/middie', cases: ['parametric'], runs: ['pre', 'after'], build: async kind => (await import('./contenders/middie.js')).middleware(kind) },
  { name: 'NestJS', cases: ['parametric'], runs: ALL, build: async () => (await nest()).interceptors() },
  { name: 'NestJS, CacheInterceptor', cases: ['cache', 'redis'], runs: [], build: async kind => (await nest()).cached(kind) }
]

/** How often a contender must run one kind of callback for each request. In the cache's cases, `pre` counts the handler. */
export function callsFor (contender: Contender, kind: Case, callback: Callback): number {
  if (isCacheCase(kind)) return Number(contender.build === bare && callback === 'pre')
  if (kind === 'unmatched' || !contender.runs.includes(callback) || (kind === 'stopped' && callback === 'post')) return 0
  return kind === 'around' || kind === 'guard' ? 1 : STEPS
}
