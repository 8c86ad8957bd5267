import type { BigRow } from './big.js'
import { type ScaleRow, URLS } from './scale.js'
import type { Spread } from './statistics.js'
import type { Row } from './throughput.js'
import { CASES } from './work.js'

function table (head: readonly string[], rows: ReadonlyArray<readonly string[]>): string {
  return [head, head.map(() => '---'), ...rows].map(cells => `| ${cells.join(' | ')} |`).join('\n')
}

const spread = ([low, median, high]: Spread): string => `**${median.toFixed(3)}** (${low.toFixed(3)}–${high.toFixed(3)})`

export function throughputTable (rows: readonly Row[]): string {
  return table(['Case', 'Contender', "Speed, as a share of the first row's", 'CPU µs a request'], rows.map((row, index) => [
    rows[index - 1]?.case === row.case ? '' : CASES[row.case].title, row.name, spread(row.cpu), row.microseconds.toFixed(1)
  ]))
}

export function bigTable (rows: readonly BigRow[]): string {
  return table(['Big input', 'CPU time, as a multiple', 'In a heap of'], rows.map(({ title, times: [low, median, high], heapMb }) =>
    [title, `**${median.toFixed(1)}** (${low.toFixed(1)}–${high.toFixed(1)})`, `${heapMb} MB`]))
}

export function scaleTable (rows: readonly ScaleRow[]): string {
  const megabytes = (bytes: number): string => `${(bytes / 1e6).toFixed(1)} MB`
  const head = ['Routes', 'Start-up', 'Heap at ready', 'Heap once every route has served', `Growth after ${URLS.toLocaleString('en')} new URLs (bare)`]
  return table(head, rows.map(({ routes, dist, bare, plugin }) => [
    routes.toLocaleString('en') + (dist === undefined ? '' : `, from ${dist}`),
    `${(plugin.startMs / bare.startMs).toFixed(2)}× (${plugin.startMs.toFixed(0)} ms)`,
    `${(plugin.heapReady / bare.heapReady).toFixed(2)}× (${megabytes(plugin.heapReady)})`,
    `${(plugin.heapServed / bare.heapServed).toFixed(2)}× (${megabytes(plugin.heapServed)})`,
    `${megabytes(plugin.heapAfterUrls - plugin.heapServed)} (${megabytes(bare.heapAfterUrls - bare.heapServed)})`
  ]))
}
