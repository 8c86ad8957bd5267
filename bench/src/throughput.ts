import type { ChildProcess } from 'node:child_process'
import { nextMessage } from './child.js'
import { callsFor, type Contender } from './lineup.js'
import { type Load, startLoad, startServer } from './load.js'
import type { Sample } from './server.js'
import { shuffled, type Spread, spreadOf } from './statistics.js'
import { type Case, CASES, requestsOf, URL_COUNT } from './work.js'

// A shared machine changes speed from one second to the next. So the servers share one core and are loaded at the same time.

/** For each contender: how long a round is, and how long the load before the first one. */
export const ROUND_MS = 500
const WARM_UP_MS = 1500
/** V8 is still compiling until a server has served about this many, which a slow case takes longer for. */
const WARM_UP_REQUESTS = 20_000
const MOST_WARM_UPS = 12

/** Ratios to the baseline in the same round; above 1 is faster. */
export interface Row {
  readonly case: Case
  readonly name: string
  readonly cpu: Spread
  /** The median CPU time a request. */
  readonly microseconds: number
}

export interface Schedule {
  readonly contenders: readonly Contender[]
  readonly cases: readonly Case[]
  /** The servers start afresh this often, since each process is compiled a little differently. */
  readonly launches: number
  /** For each launch. */
  readonly rounds: number
}

interface Runner { readonly contender: Contender, readonly server: ChildProcess, readonly load: Load }

export async function measureThroughput ({ contenders, cases, launches, rounds }: Schedule): Promise<Row[]> {
  const rows: Row[] = []
  for (const kind of cases) {
    const lineup = contenders.filter(contender => contender.cases.includes(kind))
    const results: number[][] = []
    for (let launch = 1; launch <= launches; launch++) {
      console.error(`${kind}: launch ${launch} of ${launches}`)
      const runners = await Promise.all(lineup.map(contender => start(contender, kind)))
      await warmUp(runners)
      for (let count = 0; count < rounds; count++) results.push(await round(runners, kind))
      for (const { server, load } of runners) {
        await load.stop()
        server.disconnect()
      }
    }

    rows.push(...lineup.map(({ name, label }, index) => {
      return {
        case: kind,
        name: label ?? name,
        cpu: spreadOf(results.map(times => (times[0] as number) / (times[index] as number))),
        microseconds: spreadOf(results.map(times => times[index] as number))[1]
      }
    }))
  }
  return rows
}

async function start (contender: Contender, kind: Case): Promise<Runner> {
  const server = startServer('server.js', [contender.name, kind], { NODE_ENV: 'production', DIST: contender.dist })
  const url = await nextMessage<string>(server) + CASES[kind].path
  const requests = requestsOf(kind)
  const response = await fetch(url, requests === 'post' || requests === 'keys' ? { method: 'POST', headers: { 'idempotency-key': url } } : {})
  const body = await response.text()
  if (response.status !== (kind === 'stopped' ? 401 : 200) || !body.includes('"Ada"')) throw new Error(`${contender.name}, ${kind}: ${response.status} ${body}`)
  // The rounds are to measure hits.
  const pages = requests === 'urls' ? URL_COUNT : 0
  for (let page = 0; page < pages; page++) await (await fetch(`${url}?page=${page}`)).arrayBuffer()
  return { contender, server, load: startLoad(url, CASES[kind].depth, requests) }
}

async function warmUp (runners: readonly Runner[]): Promise<void> {
  let cold = runners
  for (let count = 0; cold.length > 0 && count < MOST_WARM_UPS; count++) {
    await load(cold, WARM_UP_MS)
    const samples = await Promise.all(cold.map(({ server }) => sample(server)))
    cold = cold.filter((_, index) => (samples[index] as Sample).handled < WARM_UP_REQUESTS)
  }
}

async function load (runners: readonly Runner[], millisecondsEach: number): Promise<void> {
  await Promise.all(shuffled(runners).map(runner => runner.load.burst(millisecondsEach * runners.length)))
}

/** Gives each contender's CPU time a request. */
async function round (runners: readonly Runner[], kind: Case): Promise<number[]> {
  const turns = await Promise.all(runners.map(async runner => ({ ...runner, before: await sample(runner.server) })))
  await load(runners, ROUND_MS)
  return Promise.all(turns.map(async ({ contender, server, before }) => {
    const after = await sample(server)
    const handled = after.handled - before.handled
    for (const callback of ['pre', 'post', 'after'] as const) {
      const calls = after[callback] - before[callback]
      if (handled === 0 || calls !== handled * callsFor(contender, kind, callback)) throw new Error(`${contender.name}, ${kind}: ${calls} "${callback}" steps for ${handled} requests`)
    }
    return (after.cpu - before.cpu) / handled
  }))
}

function sample (server: ChildProcess): Promise<Sample> {
  server.send('sample')
  return nextMessage(server)
}
