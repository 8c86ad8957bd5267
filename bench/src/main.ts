import { readFile, writeFile } from 'node:fs/promises'
import { cpus } from 'node:os'
import { isAbsolute } from 'node:path'
import { parseArgs } from 'node:util'
import Fastify from 'fastify'
import { chartOf } from './chart.js'
import { CONTENDERS } from './lineup.js'
import { CONNECTIONS, generator } from './load.js'
import { scaleTable, throughputTable } from './report.js'
import { INTERCEPTORS, measureScale } from './scale.js'
import { BURST_MS, BURSTS, measureThroughput } from './throughput.js'
import { type Case, CASES } from './work.js'

const { values } = parseArgs({
  options: {
    launches: { type: 'string', default: '7' },
    rounds: { type: 'string', default: '2' },
    /** A regular expression for "case contender"; the baseline always runs. */
    only: { type: 'string' },
    /** The dist folders of other builds, to run beside this one. */
    beside: { type: 'string', multiple: true, default: [] },
    /** Puts the figures and the chart into docs/. */
    write: { type: 'boolean', default: false }
  }
})

function countOf (key: 'launches' | 'rounds'): number {
  const count = Number(values[key])
  if (!Number.isInteger(count) || count < 1 || count > 30) throw new Error(`--${key} takes a whole number from 1 to 30`)
  return count
}
const [launches, rounds] = [countOf('launches'), countOf('rounds')]
// Exiting ends the paused generators too.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1))
if (values.write && (values.only !== undefined || values.beside.length > 0)) throw new Error('--write needs a whole run, without --only or --beside')

const wanted = new RegExp(values.only ?? '')
if (!values.beside.every(isAbsolute)) throw new Error('--beside takes an absolute path')
const contenders = CONTENDERS
  .flatMap(contender => [contender, ...contender.name.startsWith('plugin') ? values.beside.map(dist => ({ ...contender, dist })) : []])
  .map((contender, index) => ({ ...contender, cases: contender.cases.filter(kind => index === 0 || wanted.test(`${kind} ${contender.name}`)) }))
  .filter(contender => contender.cases.length > 0)
const cases = (Object.keys(CASES) as Case[]).filter(kind => contenders.slice(1).some(contender => contender.cases.includes(kind)))
if (cases.length === 0) throw new Error(`--only ${String(values.only)} matches no "case contender", such as "static plugin, sync"`)

const rows = await measureThroughput({ contenders, cases, launches, rounds })
const figures = [
  `${cpus().length} cores of ${cpus()[0]?.model.trim() ?? 'an unknown CPU'}, Node ${process.versions.node}, Fastify ${Fastify().version}; ` +
    `${generator} with ${CONNECTIONS} connections; ${launches * rounds} rounds over ${launches} launches, each round ${BURSTS} bursts of ${BURST_MS} ms a contender. Medians, with quartiles.`,
  throughputTable(rows),
  ...values.only === undefined ? [`With ${INTERCEPTORS} interceptors, relative to bare Fastify:`, scaleTable(await measureScale(Math.min(launches, 3)))] : []
].join('\n\n')
console.log(figures)

if (values.write) {
  const page = new URL('../../docs/performance.md', import.meta.url)
  await writeFile(new URL('performance.svg', page), chartOf(rows))
  await writeFile(page, (await readFile(page, 'utf8')).replace(/(?<=<!-- figures -->\n).*(?=<!-- end of figures -->)/s, () => `${figures}\n`))
}
