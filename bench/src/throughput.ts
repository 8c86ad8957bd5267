import { type ChildProcess, fork } from 'node:child_process'
import { nextMessage } from './child.js'
import { callsFor, type Contender } from './lineup.js'
import { type Load, startLoad } from './load.js'
import type { Sample } from './server.js'
import { shuffled, type Spread, spreadOf } from './statistics.js'
import { type Case, CASES } from './work.js'

/** A shared machine changes speed from one second to the next, so within a round the contenders take turns in short bursts. */
export const BURSTS = 20
export const BURST_MS = 50
const START_MS = 1000
const WARM_UP_ROUNDS = 2

/** Ratios to the baseline in the same round; above 1 is faster. */
export interface Row {
  readonly case: Case
  readonly name: string
  readonly cpu: Spread
  readonly rate: Spread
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
interface Figures { readonly cpu: number, readonly rate: number }

export async function measureThroughput ({ contenders, cases, launches, rounds }: Schedule): Promise<Row[]> {
  const rows: Row[] = []
  for (const kind of cases) {
    const lineup = contenders.filter(contender => contender.cases.includes(kind))
    const results: Figures[][] = []
    for (let launch = 1; launch <= launches; launch++) {
      console.error(`${kind}: launch ${launch} of ${launches}`)
      const runners: Runner[] = []
      for (const contender of lineup) runners.push(await start(contender, kind))
      // V8 drops compiled code from a process that was idle, as the first ones were while the others started.
      for (let count = 0; count < WARM_UP_ROUNDS; count++) await round(runners, kind)
      for (let count = 0; count < rounds; count++) results.push(await round(runners, kind))
      for (const { server, load } of runners) {
        await load.stop()
        server.disconnect()
      }
    }

    rows.push(...lineup.map(({ name, dist }, index) => {
      const pairs = results.map(figures => ({ own: figures[index] as Figures, base: figures[0] as Figures }))
      return {
        case: kind,
        name: dist === undefined ? name : `${name}, from ${dist}`,
        cpu: spreadOf(pairs.map(({ own, base }) => base.cpu / own.cpu)),
        rate: spreadOf(pairs.map(({ own, base }) => own.rate / base.rate)),
        microseconds: spreadOf(pairs.map(({ own }) => own.cpu))[1]
      }
    }))
  }
  return rows
}

async function start (contender: Contender, kind: Case): Promise<Runner> {
  const env = { ...process.env, NODE_ENV: 'production', DIST: contender.dist }
  const server = fork(new URL('server.js', import.meta.url), [contender.name, kind], { execArgv: ['--expose-gc'], env })
  const url = await nextMessage<string>(server) + CASES[kind].path
  const response = await fetch(url)
  const body = await response.text()
  if (response.status !== (kind === 'stopped' ? 401 : 200) || !body.includes('"Ada"')) throw new Error(`${contender.name}, ${kind}: ${response.status} ${body}`)
  return { contender, server, load: await startLoad(url, CASES[kind].depth, START_MS) }
}

async function round (runners: readonly Runner[], kind: Case): Promise<Figures[]> {
  const turns = await Promise.all(runners.map(async runner => ({ ...runner, before: await sample(runner.server), seconds: 0 })))
  for (let count = 0; count < BURSTS; count++) {
    for (const turn of shuffled(turns)) turn.seconds += await turn.load.burst(BURST_MS)
  }
  return Promise.all(turns.map(async ({ contender, server, before, seconds }) => {
    const after = await sample(server)
    const handled = after.handled - before.handled
    for (const callback of ['pre', 'post', 'after'] as const) {
      const calls = after[callback] - before[callback]
      if (handled === 0 || calls !== handled * callsFor(contender, kind, callback)) throw new Error(`${contender.name}, ${kind}: ${calls} "${callback}" steps for ${handled} requests`)
    }
    return { cpu: (after.cpu - before.cpu) / handled, rate: handled / seconds }
  }))
}

function sample (server: ChildProcess): Promise<Sample> {
  server.send('sample')
  return nextMessage(server)
}
