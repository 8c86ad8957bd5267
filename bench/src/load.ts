import { type ChildProcess, spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { createRequire } from 'node:module'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'

export const CONNECTIONS = 50
const PIPELINE = fileURLToPath(new URL('../pipeline.lua', import.meta.url))
/** No generator outlives this, whatever becomes of the benchmark. */
const LIMIT_SECONDS = 600

/** wrk keeps a server busy from one core. autocannon may not, which leaves requests a second less telling than CPU time. */
export const generator = spawnSync('wrk', ['--version']).error === undefined ? 'wrk' : 'autocannon'

/** A load generator that is paused between its bursts, so that its connections stay open. */
export interface Load {
  /** Gives the seconds that the burst really took. */
  burst: (milliseconds: number) => Promise<number>
  stop: () => Promise<void>
}

/** A paused generator would outlive this process. */
const running = new Set<ChildProcess>()
process.on('exit', () => { for (const child of running) child.kill('SIGKILL') })

/** `depth` is the number of requests that a connection sends at a time. */
export async function startLoad (url: string, depth: number, warmUpMs: number): Promise<Load> {
  const options = ['-c', `${CONNECTIONS}`, '-d', `${LIMIT_SECONDS}`, '--timeout', `${LIMIT_SECONDS}`, url]
  const child = generator === 'wrk'
    ? spawn('wrk', ['-t1', '-s', PIPELINE, ...options, '--', `${depth}`], { stdio: 'ignore' })
    : spawn(process.execPath, [createRequire(import.meta.url).resolve('autocannon'), '-p', `${depth}`, ...options], { stdio: 'ignore' })
  const exited = once(child, 'exit')
  running.add(child)

  const burst = async (milliseconds: number): Promise<number> => {
    const start = performance.now()
    if (!child.kill('SIGCONT')) throw new Error(`${generator} has ended, with ${String(child.exitCode ?? child.signalCode)}`)
    await sleep(milliseconds)
    child.kill('SIGSTOP')
    return (performance.now() - start) / 1000
  }
  await burst(warmUpMs)
  return {
    burst,
    async stop () {
      running.delete(child)
      child.kill('SIGKILL')
      await exited
    }
  }
}
