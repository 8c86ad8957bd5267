import type { FastifyInstance } from 'fastify'
import { appWith } from './work.js'

export const CASES = {
  static: { title: 'Static route', path: '/api/status' },
  parametric: { title: 'Parametric route', path: '/api/users/42' },
  wildcard: { title: 'Wildcard route, matched at each request', path: '/api/reports/2026/summary' },
  unmatched: { title: 'Route that no interceptor matches', path: '/health' }
}
export type Case = keyof typeof CASES

export interface Contender {
  readonly name: string
  readonly cases: readonly Case[]
  /** The callbacks that each of its steps has. */
  readonly runs: ReadonlyArray<'pre' | 'post' | 'after'>
  /** Imports on demand, so that a server loads nothing of the others. */
  readonly build: () => Promise<FastifyInstance>
}

const EVERY = Object.keys(CASES) as Case[]
const ROUTES = ['static', 'parametric'] as const
const ALL = ['pre', 'post', 'after'] as const

/** The first is the baseline. */
export const CONTENDERS: readonly Contender[] = [
  { name: 'bare Fastify', cases: EVERY, runs: [], build: () => appWith(() => undefined) },
  { name: 'empty hooks', cases: EVERY, runs: [], build: async () => (await import('./contenders/hooks.js')).empty() },
  { name: 'plugin, sync', cases: EVERY, runs: ALL, build: async () => (await import('./contenders/plugin.js')).sync() },
  { name: 'plugin, sync, among 1,000', cases: ['parametric'], runs: ALL, build: async () => (await import('./contenders/plugin.js')).crowded() },
  { name: 'plugin, async', cases: ROUTES, runs: ALL, build: async () => (await import('./contenders/plugin.js')).async() },
  { name: 'callback hooks', cases: EVERY, runs: ALL, build: async () => (await import('./contenders/hooks.js')).callbacks() },
  { name: 'async hooks', cases: ROUTES, runs: ALL, build: async () => (await import('./contenders/hooks.js')).async() },
  { name: '@fastify/middie', cases: ROUTES, runs: ['pre', 'after'], build: async () => (await import('./contenders/middie.js')).middleware() },
  { name: 'NestJS', cases: ROUTES, runs: ALL, build: async () => (await import('./contenders/nest.js')).interceptors() }
]
