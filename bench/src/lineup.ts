import type { FastifyInstance } from 'fastify'
import { appWith } from './work.js'

export const CASES = {
  static: { title: 'Static route', path: '/api/status', depth: 1 },
  parametric: { title: 'Parametric route', path: '/api/users/42', depth: 1 },
  pipelined: { title: 'Parametric route, 10 requests pipelined', path: '/api/users/42', depth: 10 },
  wildcard: { title: 'Wildcard route, matched at each request', path: '/api/reports/2026/summary', depth: 1 },
  unmatched: { title: 'Route that no interceptor matches', path: '/health', depth: 1 }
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
const ROUTES = ['static', 'parametric', 'pipelined'] as const
const ALL = ['pre', 'post', 'after'] as const

async function hooks (style: 'callbacks' | 'async', step: 'matchingInEach' | 'matchingOnce'): Promise<FastifyInstance> {
  const module = await import('./contenders/hooks.js')
  return module[style](module[step])
}

async function emptyHooks (onResponse: boolean): Promise<FastifyInstance> {
  return (await import('./contenders/hooks.js')).empty({ onResponse })
}

/** The first is the baseline. */
export const CONTENDERS: readonly Contender[] = [
  { name: 'bare Fastify', cases: EVERY, runs: [], build: () => appWith(() => undefined) },
  { name: 'empty hooks', cases: EVERY, runs: [], build: () => emptyHooks(true) },
  { name: 'empty hooks, no onResponse', cases: ['parametric', 'unmatched'], runs: [], build: () => emptyHooks(false) },
  { name: 'plugin, sync', cases: EVERY, runs: ALL, build: async () => (await import('./contenders/plugin.js')).sync() },
  { name: 'plugin, sync, among 1,000', cases: ['parametric'], runs: ALL, build: async () => (await import('./contenders/plugin.js')).crowded() },
  { name: 'plugin, async', cases: ROUTES, runs: ALL, build: async () => (await import('./contenders/plugin.js')).async() },
  { name: 'callback hooks, plain', cases: ['parametric', 'wildcard'], runs: ALL, build: () => hooks('callbacks', 'matchingInEach') },
  { name: 'callback hooks, tuned', cases: EVERY, runs: ALL, build: () => hooks('callbacks', 'matchingOnce') },
  { name: 'async hooks, plain', cases: ['parametric'], runs: ALL, build: () => hooks('async', 'matchingInEach') },
  { name: 'async hooks, tuned', cases: ROUTES, runs: ALL, build: () => hooks('async', 'matchingOnce') },
  { name: '@fastify/middie', cases: ROUTES, runs: ['pre', 'after'], build: async () => (await import('./contenders/middie.js')).middleware() },
  { name: 'NestJS', cases: ['static', 'parametric'], runs: ALL, build: async () => (await import('./contenders/nest.js')).interceptors() }
]
