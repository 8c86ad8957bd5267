import assert from 'node:assert/strict'
import { type AddressInfo, connect, type Socket } from 'node:net'
import { Readable } from 'node:stream'
import { setImmediate as turn } from 'node:timers/promises'
import Fastify from 'fastify'
import interceptorsPlugin, { type Interceptor } from 'fastify-interceptors'

// 100,000 requests on loopback, a third of them abandoned. Fails unless every entry completes and the heap stays flat.

const BATCHES = 10
const BATCH_SIZE = 10_000
const CLIENTS = 30
const ALLOWED_GROWTH = 1_000_000
const STYLES = ['value', 'nothing', 'later', 'stream', 'throw'] as const

const outcomes: Record<string, number> = {}
const counts = { entries: 0, completions: 0, warnings: 0 }
/** By request number: makes its client leave, and resolves when the server has seen that. */
const departures = new Map<string, (peer: Socket) => Promise<void>>()
let onIdle = (): void => {}

const counting: Interceptor = {
  preHandle: () => ++counts.entries > 0,
  postHandle: () => turn(),
  resolveException: () => turn(),
  beforeSend () {},
  afterCompletion (_request, _reply, { outcome }) {
    outcomes[outcome] = (outcomes[outcome] ?? 0) + 0.5
    if (++counts.completions === counts.entries) onIdle()
  }
}

const app = Fastify({ logger: { level: 'warn', stream: { write: line => { if (line.includes('completionTimeout')) counts.warnings++ } } } })
app.register(interceptorsPlugin, { interceptors: [counting, { ...counting, around: (_request, _reply, _context, next) => next() }] })
app.register(async scope => {
  scope.get<{ Params: { id: string } }>('/:id', async ({ params: { id }, socket }, reply) => {
    await departures.get(id)?.(socket)
    switch (STYLES[Number(id) % STYLES.length]) {
      case 'value': return { id }
      case 'later': setImmediate(() => { reply.send(id) }); return reply
      case 'stream': return Readable.from([id])
      case 'throw': throw new Error(id)
      default: return undefined
    }
  })
})

/** One client. It keeps its connection until it abandons a request. */
async function client (port: number, take: () => number | undefined): Promise<void> {
  let socket: Socket | undefined
  for (let id = take(); id !== undefined; id = take()) {
    const current = (socket ??= connect(port, '127.0.0.1'))
    const key = String(id)
    const leaves = id % 3 === 0
    await new Promise<void>(resolve => {
      let received = ''
      if (leaves) {
        departures.set(key, peer => new Promise(_resolve => {
          peer.once('close', _resolve).once('close', resolve)
          current.resetAndDestroy()
        }))
      }
      current.removeAllListeners('data').on('data', chunk => { if (isWhole(received += chunk.toString())) resolve() })
      current.write(`GET /${key} HTTP/1.1\r\nhost: localhost\r\n\r\n`)
    })
    if (departures.delete(key)) socket = undefined
  }
  socket?.end()
}

function isWhole (response: string): boolean {
  const length = /content-length: (\d+)/i.exec(response)?.[1]
  return length === undefined ? response.endsWith('0\r\n\r\n') : response.split('\r\n\r\n')[1]?.length === Number(length)
}

async function main (): Promise<void> {
  assert(globalThis.gc, 'Run it as `npm run soak`, which passes --expose-gc')
  setTimeout(() => { throw new Error(`Not done after 5 minutes: ${JSON.stringify(counts)}`) }, 300_000).unref()
  await app.listen({ port: 0, host: '127.0.0.1' })
  const { port } = app.server.address() as AddressInfo

  const heaps: number[] = []
  let sent = 0
  for (let batch = 1; batch <= BATCHES; batch++) {
    await Promise.all(Array.from({ length: CLIENTS }, () => client(port, () => sent < batch * BATCH_SIZE ? sent++ : undefined)))
    if (counts.completions !== counts.entries) await new Promise<void>(resolve => { onIdle = resolve })
    globalThis.gc()
    const { heapUsed } = process.memoryUsage()
    heaps.push(heapUsed)
    console.log(`${sent} requests, ${counts.entries} entries, ${counts.completions} completions, heap ${(heapUsed / 1e6).toFixed(2)} MB`)
  }
  await app.close()

  // The first two batches warm the compiler up.
  const growth = (heaps.at(-1) as number) - (heaps[1] as number)
  console.log(outcomes, `heap growth ${(growth / 1e6).toFixed(2)} MB`)
  assert.deepEqual(counts, { entries: 2 * sent, completions: 2 * sent, warnings: 0 })
  assert.equal(outcomes.aborted, Math.ceil(sent / 3))
  assert(growth < ALLOWED_GROWTH, 'The heap grew')
}

main().catch((error: unknown) => {
  console.error(error)
  process.exit(1)
})
