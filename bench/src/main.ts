import { readFile, writeFile } from 'node:fs/promises'
import { cpus } from 'node:os'
import { isAbsolute } from 'node:path'
import { parseArgs } from 'node:util'
import Fastify from 'fastify'
import { measureBigInputs } from './big.js'
import { chartOf } from './chart.js'
import { stock } from './contenders/plugin.js'
import { startPostgres, startRedis } from './databases.js'
import { TABLES } from './jobs.js'
import { BASELINES, CONTENDERS } from './lineup.js'
import { CONNECTIONS, generator } from './load.js'
import { withPartsLeftOut } from './parts.js'
import { bigTable, scaleTable, throughputTable } from './report.js'
import { INTERCEPTORS, measureScale } from './scale.js'
import { measureThroughput, ROUND_MS } from './throughput.js'
import { type Case, CASES, isRedisCase, requestsOf } from './work.js'

const { values } = parseArgs({
  options: {
    launches: { type: 'string', default: '7' },
    rounds: { type: 'string', default: '2' },
    /** A regular expression for "case contender", or "scale" or "big"; the baseline always runs. */
    only: { type: 'string' },
    /** The dist folders of other builds, to run beside this one. */
    beside: { type: 'string', multiple: true, default: [] },
    /** Runs builds that each lack one part of the plugin, in place of the usual contenders. */
    parts: { type: 'boolean', default: false },
    /** Runs only the cases that depend on `AsyncLocalStorage`, for a table from another version of Node. */
    storage: { type: 'boolean', default: false },
    /** Puts the figures into bench/README.md. */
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

const wanted = new RegExp(values.only ?? (values.storage ? '^(write|payment|carry|awaits) ' : ''))
if (!values.beside.every(isAbsolute)) throw new Error('--beside takes an absolute path')
const contenders = (values.parts ? await withPartsLeftOut() : CONTENDERS)
  .flatMap(contender => [contender, ...contender.name.startsWith('plugin') ? values.beside.map(dist => ({ ...contender, dist, label: `${contender.name}, from ${dist}` })) : []])
  .map((contender, index) => ({ ...contender, cases: contender.cases.filter(kind => index < (values.parts ? 1 : BASELINES) || wanted.test(`${kind} ${contender.name}`)) }))
  .filter(contender => contender.cases.length > 0)
const cases = (Object.keys(CASES) as Case[]).filter(kind => contenders.filter(contender => contender.cases.includes(kind)).length > 1)
  .filter(kind => generator === 'wrk' || requestsOf(kind) === 'same')
const withScale = !values.parts && wanted.test('scale')
const withBig = !values.parts && wanted.test('big')
if (cases.length === 0 && !withScale && !withBig) throw new Error(`--only ${String(values.only)} matches no "case contender", such as "static plugin, sync"`)

if (cases.some(isRedisCase)) await startRedis()
if (cases.includes('write') || cases.includes('payment')) await startPostgres(`${TABLES}; ${(await stock()).idempotencyTableSql()}`)
const rows = await measureThroughput({ contenders, cases, launches, rounds })
const figures = [
  `${cpus().length} cores of ${cpus()[0]?.model.trim() ?? 'an unknown CPU'}, Node ${process.versions.node}, Fastify ${Fastify().version}; ` +
    `${generator} with ${CONNECTIONS} connections; ${launches * rounds} rounds over ${launches} launches, each round ${ROUND_MS} ms a contender. Medians, with quartiles.`,
  throughputTable(rows),
  ...withBig ? [bigTable(await measureBigInputs())] : [],
  ...withScale ? [`With ${INTERCEPTORS} interceptors, relative to bare Fastify:`, scaleTable(await measureScale(Math.min(launches, 3), values.beside))] : []
].join('\n\n')
console.log(figures)

if (values.write) {
  const page = new URL('../README.md', import.meta.url)
  const section = values.parts ? 'parts' : values.storage ? 'storage' : 'figures'
  if (section === 'figures') await writeFile(new URL('figures.svg', page), chartOf(rows))
  await writeFile(page, (await readFile(page, 'utf8')).replace(new RegExp(`(?<=<!-- ${section} -->\\n).*(?=<!-- end of ${section} -->)`, 's'), () => `${figures}\n`))
}
