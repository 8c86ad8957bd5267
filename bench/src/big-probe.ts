import { createHash } from 'node:crypto'
import Fastify from 'fastify'
import { interceptorsPlugin, stock } from './contenders/plugin.js'

// A server for one big input. It sends its address, and then answers each message with its CPU time so far, in microseconds.
// `/plain` has no interceptor, and `/plugin` has. For a body, `/hash` does the least that a fingerprint could.

const PAYLOADS: Record<string, () => unknown> = {
  numbers: () => Array.from({ length: 1_000_000 }, (_, index) => index),
  rows: () => Array.from({ length: 110_000 }, (_, id) => ({ id, name: 'Ada', address: { city: 'Paris' }, tags: ['new'] }))
}
const payload = PAYLOADS[String(process.argv[2])]?.()
const { idempotency } = await stock()

const app = Fastify({ bodyLimit: 2_000_000 })
await app.register(interceptorsPlugin, {
  interceptors: [
    { include: 'GET /plugin', around: (_request, _reply, _context, next) => next() },
    idempotency({ scope: () => 'bench', include: 'POST /plugin' })
  ]
})
for (const url of ['/plain', '/plugin']) app.get(url, (_request, reply) => { reply.send(payload) }).post(url, () => 'ok')
app.post('/hash', ({ body }) => createHash('sha256').update(JSON.stringify(body)).digest('base64url'))

process.on('message', () => {
  const { user, system } = process.cpuUsage()
  process.send?.(user + system)
}).on('disconnect', () => process.exit())
process.send?.(await app.listen({ port: 0, host: '127.0.0.1' }))
