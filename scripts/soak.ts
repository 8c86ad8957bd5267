import assert from 'node:assert/strict'
import { type AddressInfo, connect, type Socket } from 'node:net'
import { Readable } from 'node:stream'
import { setImmediate as turn } from 'node:timers/promises'
import Fastify, { type FastifyReply, type FastifyRequest } from 'fastify'
import interceptorsPlugin, { type Interceptor } from 'fastify-interceptors'
import { cache, idempotency, retry } from 'fastify-interceptors/stock'

// 100,000 requests on loopback, a third of them abandoned. Fails unless every entry completes and the heap stays flat.

const BATCHES = 10
const BATCH_SIZE = 10_000
const CLIENTS = 30
const ALLOWED_GROWTH = 1_000_000
const STYLES = ['value', 'nothing', 'later', 'stream', 'throw'] as const
/** `guarded` and `open` are routes that have shed hooks. `odd` is a spelling of `open` that brings the counting interceptors in. */
const KINDS = ['plain', 'retried', 'cached', 'paid', 'guarded', 'open', 'odd'] as const
/** Small enough to be full after the first batch. */
const STORE_BYTES = 100_000

const outcomes: Record<string, number> = {}
const counts = { entries: 0, completions: 0, warnings: 0 }
const expected = { counted: 0, aborted: 0 }
/** Proves that each part was at work. */
const seen = { retries: 0, hits: 0, replays: 0 }
/** By request number: makes its client leave, and resolves when the server has seen that. */
const departures = new Map<string, (peer: Socket) => Promise<void>>()

const counting: Interceptor = {
  exclude: ['/guarded/**', '/open/**'],
  preHandle: () => ++counts.entries > 0,
  postHandle: () => turn(),
  resolveException: () => turn(),
  beforeSend () {},
  afterCompletion (_request, reply, { outcome }) {
    if (/hit/.test(String(reply.getHeader('cache-status')))) seen.hits++
    if (reply.hasHeader('idempotent-replayed')) seen.replays++
    outcomes[outcome] = (outcomes[outcome] ?? 0) + 0.5
    counts.completions++
  }
}

const app = Fastify({ logger: { level: 'warn', stream: { write: line => { if (line.includes('completionTimeout')) counts.warnings++ } } } })
app.register(interceptorsPlugin, {
  interceptors: [
    counting,
    { ...counting, around: (_request, _reply, _context, next) => next() },
    { include: '/guarded/**', preHandle: () => true },
    retry({ include: '/retried/**', on: () => ++seen.retries > 0, delay: 0 }),
    cache({ include: '/cached/**', ttl: 60_000, maxBytes: STORE_BYTES }),
    idempotency({ scope: () => 'soak', maxBytes: STORE_BYTES })
  ]
})
app.register(async scope => {
  const retried = new WeakSet<FastifyRequest>()
  async function handler (request: FastifyRequest<{ Params: { id: string } }>, reply: FastifyReply): Promise<unknown> {
    const { params: { id }, socket, url } = request
    if (url.startsWith('/retried/') && !retried.has(request)) {
      retried.add(request)
      throw new Error('The first attempt')
    }
    await departures.get(id)?.(socket)
    switch (STYLES[parseInt(id) % STYLES.length]) {
      case 'value': return { id }
      case 'later': setImmediate(() => { reply.send(id) }); return reply
      case 'stream': return Readable.from([id])
      case 'throw': throw new Error(id)
      default: return undefined
    }
  }
  for (const kind of KINDS) scope.route({ method: kind === 'paid' ? 'POST' : 'GET', url: `/${kind}/:area/:id`, handler })
})

/** The head of a request. Those that stay share their keys with their neighbours, so that the stores have hits. */
function requestOf (id: number, leaves: boolean): string {
  const kind = KINDS[id % KINDS.length] as typeof KINDS[number]
  const key = leaves || (kind !== 'cached' && kind !== 'paid') ? String(id) : `${Math.floor(id / 200)}s`
  if (kind !== 'guarded' && kind !== 'open') {
    expected.counted++
    expected.aborted += Number(leaves)
  }
  const path = kind === 'odd' ? `/open/..%2Fsecret/${key}` : `/${kind}/a/${key}`
  return `${kind === 'paid' ? 'POST' : 'GET'} ${path} HTTP/1.1\r\nhost: localhost\r\nidempotency-key: ${key}\r\n\r\n`
}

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
      current.write(requestOf(id, leaves))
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
    await app.interceptorsCompleted()
    globalThis.gc()
    const { heapUsed } = process.memoryUsage()
    heaps.push(heapUsed)
    console.log(`${sent} requests, ${counts.entries} entries, ${counts.completions} completions, heap ${(heapUsed / 1e6).toFixed(2)} MB`)
  }
  await app.close()

  // The first two batches warm the compiler up.
  const growth = (heaps.at(-1) as number) - (heaps[1] as number)
  console.log(outcomes, seen, `heap growth ${(growth / 1e6).toFixed(2)} MB`)
  assert.deepEqual(counts, { entries: 2 * expected.counted, completions: 2 * expected.counted, warnings: 0 })
  assert.equal(outcomes.aborted, expected.aborted)
  assert(Object.values(seen).every(count => count > 1000), 'Too few retries, hits or replays')
  assert(growth < ALLOWED_GROWTH, 'The heap grew')
}

main().catch((error: unknown) => {
  console.error(error)
  process.exit(1)
})
