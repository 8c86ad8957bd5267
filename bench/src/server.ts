import { executionAsyncResource } from 'node:async_hooks'
import { setTimeout as sleep } from 'node:timers/promises'
import { CONTENDERS } from './lineup.js'
import { type Case, type Counts, counts } from './work.js'

// One contender's process. It sends its address, then answers each message with a `Sample` once it is idle.

export interface Sample extends Counts {
  /** User and system time of all threads, in microseconds. */
  cpu: number
}

const contender = CONTENDERS.find(({ name }) => name === process.argv[2])
if (contender === undefined) throw new Error(`There is no contender "${String(process.argv[2])}"`)
const app = await contender.build(process.argv[3] as Case)

async function sample (): Promise<void> {
  for (let seen = -1; seen !== counts.handled;) {
    seen = counts.handled
    await sleep(10)
  }
  const { user, system } = process.cpuUsage()
  process.send?.({ ...counts, cpu: user + system } satisfies Sample)
}

// A paused generator must not lose its connections.
app.server.keepAliveTimeout = 0
process.on('message', () => { sample().catch(console.error) })
process.on('disconnect', () => process.exit())
const origin = await app.listen({ port: 0, host: '127.0.0.1' })
// A full collection can free the shape of Node's objects for ticks, which leaves `process.nextTick` five times slower for good.
// Whether it does is a race with V8's optimizer. So every contender runs the same ticks, and keeps one such object alive.
export let keptTick: object | undefined
for (let count = 0; count < 2000; count++) keptTick = await new Promise(resolve => { process.nextTick(() => { resolve(executionAsyncResource()) }) })
globalThis.gc?.()
process.send?.(origin)
