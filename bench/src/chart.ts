import type { Row } from './throughput.js'
import { CASES } from './work.js'

const LEFT = 240
const SCALE = 420
const LINE = 22

/** A bar for each row's median ratio by CPU time, with a whisker between its quartiles. */
export function chartOf (rows: readonly Row[]): string {
  const x = (ratio: number): string => (LEFT + ratio * SCALE).toFixed(1)
  const shapes: string[] = []
  let y = 30
  for (const [index, row] of rows.entries()) {
    if (rows[index - 1]?.case !== row.case) shapes.push(`<text x="16" y="${y += LINE + 12}" font-weight="600">${CASES[row.case].title}</text>`)
    const [low, median, high] = row.cpu
    y += LINE
    shapes.push(
      `<text x="${LEFT - 10}" y="${y}" text-anchor="end">${row.name}</text>`,
      `<rect x="${LEFT}" y="${y - 12}" width="${(median * SCALE).toFixed(1)}" height="16" rx="2" fill="${row.name.startsWith('plugin') ? '#2f6fed' : '#b9c2d0'}"/>`,
      `<path d="M${x(low)} ${y - 4}H${x(high)}" stroke="#1c2433" stroke-width="2"/>`,
      `<text x="${(LEFT + high * SCALE + 8).toFixed(1)}" y="${y}">${median.toFixed(2)}</text>`
    )
  }
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 760 ${y + 20}" width="760" font-family="system-ui, sans-serif" font-size="13" fill="#1c2433">`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    '<text x="16" y="28" font-size="15" font-weight="600">Speed relative to the first row of each case, by server CPU time a request (longer is faster)</text>',
    ...shapes,
    '</svg>\n'
  ].join('\n')
}
