import { fork } from 'node:child_process'
import { nextMessage } from './child.js'
import type { Footprint } from './scale-probe.js'
import { spreadOf } from './statistics.js'

export const INTERCEPTORS = 100
export const URLS = 40_000

export interface ScaleRow {
  readonly routes: number
  readonly bare: Footprint
  readonly plugin: Footprint
}

/** Start-up time and heap of large apps, with and without the plugin: medians of `launches` processes. */
export async function measureScale (launches: number): Promise<ScaleRow[]> {
  const rows: ScaleRow[] = []
  for (const routes of [1000, 10_000]) {
    console.error(`${routes} routes`)
    const bare: Footprint[] = []
    const plugin: Footprint[] = []
    for (let launch = 0; launch < launches; launch++) {
      bare.push(await probe(routes, 0))
      plugin.push(await probe(routes, INTERCEPTORS))
    }
    rows.push({ routes, bare: medianOf(bare), plugin: medianOf(plugin) })
  }
  return rows
}

function probe (routes: number, interceptors: number): Promise<Footprint> {
  return nextMessage(fork(new URL('scale-probe.js', import.meta.url), [routes, interceptors, URLS].map(String), { execArgv: ['--expose-gc'] }))
}

function medianOf (footprints: readonly Footprint[]): Footprint {
  const of = (key: keyof Footprint): number => spreadOf(footprints.map(footprint => footprint[key]))[1]
  return { startMs: of('startMs'), heapReady: of('heapReady'), heapServed: of('heapServed'), heapAfterUrls: of('heapAfterUrls') }
}
