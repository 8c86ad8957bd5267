import { nextMessage } from './child.js'
import { startServer } from './load.js'
import { type Spread, spreadOf } from './statistics.js'

export interface BigRow {
  readonly title: string
  /** The plugin's CPU time, divided by the baseline's. */
  readonly times: Spread
  readonly heapMb: number
}

const INPUTS = [
  { name: 'numbers', heapMb: 64, title: "`reply.send` of a million numbers behind an `around`, against plain Fastify's" },
  { name: 'rows', heapMb: 256, title: 'The same with 110,000 nested rows' },
  { name: 'body', heapMb: 256, title: 'The fingerprint of a body of 1 MB, against `JSON.stringify` and a hash' }
]
const BODY = JSON.stringify(Array.from({ length: 16_000 }, (_, id) => ({ id, name: 'Ada', price: id * 1.5, tags: ['new', 'blue'] })))
const ROUNDS = 9
const REQUESTS = 20

/** One request at a time, in a server whose heap is limited. One that runs out ends the benchmark. */
export async function measureBigInputs (): Promise<BigRow[]> {
  const rows: BigRow[] = []
  for (const { name, heapMb, title } of INPUTS) {
    console.error(`big input: ${name}`)
    const server = startServer('big-probe.js', [name], { NODE_OPTIONS: `--max-old-space-size=${heapMb}` })
    const origin = await nextMessage<string>(server)
    let keys = 0

    async function cpuFor (path: string): Promise<number> {
      const clock = (): Promise<number> => { server.send('sample'); return nextMessage(server) }
      const before = await clock()
      for (let count = 0; count < REQUESTS; count++) {
        const headers = { 'content-type': 'application/json', 'idempotency-key': String(keys++) }
        const response = await fetch(origin + path, name === 'body' ? { method: 'POST', headers, body: BODY } : {})
        if (!response.ok) throw new Error(`${name}, ${path}: ${await response.text()}`)
        await response.arrayBuffer()
      }
      return await clock() - before
    }

    const ratios: number[] = []
    for (let round = 0; round <= ROUNDS; round++) {
      const [plain, plugin] = [await cpuFor('/plain'), await cpuFor('/plugin')]
      // Receiving and parsing a body is no part of its fingerprint.
      ratios.push(name === 'body' ? (plugin - plain) / (await cpuFor('/hash') - plain) : plugin / plain)
    }
    rows.push({ title, heapMb, times: spreadOf(ratios.slice(1)) })
    server.disconnect()
  }
  return rows
}
