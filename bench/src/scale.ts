import { nextMessage } from './child.js'
import { startServer } from './load.js'
import type { Footprint } from './scale-probe.js'
import { spreadOf } from './statistics.js'

export const INTERCEPTORS = 100
export const URLS = 40_000

export interface ScaleRow {
  readonly routes: number
  readonly bare: Footprint
  readonly plugin: Footprint
  /** The other build that `plugin` is of, if any. */
  readonly dist: string | undefined
}

/** Start-up time and heap of large apps, with and without the plugin: medians of `launches` processes. Those of one launch share a core, and so its changes of speed. */
export async function measureScale (launches: number, beside: readonly string[]): Promise<ScaleRow[]> {
  const rows: ScaleRow[] = []
  for (const routes of [1000, 10_000]) {
    console.error(`${routes} routes`)
    const bare: Footprint[] = []
    const builds = [undefined, ...beside].map(dist => ({ dist, footprints: [] as Footprint[] }))
    for (let launch = 0; launch < launches; launch++) {
      await Promise.all([
        probe(routes, 0).then(footprint => bare.push(footprint)),
        ...builds.map(async ({ dist, footprints }) => footprints.push(await probe(routes, INTERCEPTORS, dist)))
      ])
    }
    rows.push(...builds.map(({ dist, footprints }) => ({ routes, dist, bare: medianOf(bare), plugin: medianOf(footprints) })))
  }
  return rows
}

function probe (routes: number, interceptors: number, dist?: string): Promise<Footprint> {
  return nextMessage(startServer('scale-probe.js', [routes, interceptors, URLS].map(String), { DIST: dist }))
}

function medianOf (footprints: readonly Footprint[]): Footprint {
  const of = (key: keyof Footprint): number => spreadOf(footprints.map(footprint => footprint[key]))[1]
  return { startMs: of('startMs'), heapReady: of('heapReady'), heapServed: of('heapServed'), heapAfterUrls: of('heapAfterUrls') }
}
