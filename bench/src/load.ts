import { type ChildProcess, spawn, type SpawnOptions, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { createRequire } from 'node:module'
import { availableParallelism } from 'node:os'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'

export const CONNECTIONS = 50
const SCRIPT = fileURLToPath(new URL('../requests.lua', import.meta.url))
/** No generator outlives this, whatever becomes of the benchmark. */
const LIMIT_SECONDS = 600

/** wrk keeps a server busy from one core. autocannon may not. */
export const generator = spawnSync('wrk', ['--version']).error === undefined ? 'wrk' : 'autocannon'

const canPin = availableParallelism() > 1 && spawnSync('taskset', ['-c', '0,1', 'true']).status === 0

/** Starts a program on one core, where `taskset` can do that. The servers share one, and the generators another. */
function spawnOn (core: 0 | 1, command: string, args: readonly string[], options: SpawnOptions): ChildProcess {
  return canPin ? spawn('taskset', ['-c', `${core}`, command, ...args], options) : spawn(command, args, options)
}

/** Starts one of the benchmark's scripts on the servers' core. It can force a collection, and send messages. */
export function startServer (script: string, args: readonly string[], env: NodeJS.ProcessEnv): ChildProcess {
  const file = fileURLToPath(new URL(script, import.meta.url))
  return spawnOn(0, process.execPath, ['--expose-gc', file, ...args], { env: { ...process.env, ...env }, stdio: ['ignore', 'inherit', 'inherit', 'ipc'] })
}

/** A load generator that is paused between its bursts, so that its connections stay open. */
export interface Load {
  burst: (milliseconds: number) => Promise<void>
  stop: () => Promise<void>
}

/** A paused generator would outlive this process. */
const running = new Set<ChildProcess>()
process.on('exit', () => { for (const child of running) child.kill('SIGKILL') })

/** `depth` is the number of requests that a connection sends at a time. Only wrk makes `requests` that are not all the same. */
export function startLoad (url: string, depth: number, requests: string): Load {
  const options = ['-c', `${CONNECTIONS}`, '-d', `${LIMIT_SECONDS}`, '--timeout', `${LIMIT_SECONDS}`, url]
  const child = generator === 'wrk'
    ? spawnOn(1, 'wrk', ['-t1', '-s', SCRIPT, ...options, '--', `${depth}`, requests], { stdio: 'ignore' })
    : spawnOn(1, process.execPath, [createRequire(import.meta.url).resolve('autocannon'), '-p', `${depth}`, ...options], { stdio: 'ignore' })
  const exited = once(child, 'exit')
  running.add(child)

  return {
    async burst (milliseconds) {
      if (!child.kill('SIGCONT')) throw new Error(`${generator} has ended, with ${String(child.exitCode ?? child.signalCode)}`)
      await sleep(milliseconds)
      child.kill('SIGSTOP')
    },
    async stop () {
      running.delete(child)
      child.kill('SIGKILL')
      await exited
    }
  }
}
