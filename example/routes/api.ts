import { PassThrough } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import type { FastifyInstance } from 'fastify'

export async function apiRoutes (app: FastifyInstance): Promise<void> {
  app.get('/me', async ({ session, locale }) => ({ ...session.user, locale }))

  app.get('/slow', async () => {
    await sleep(800)
    return { sleptMs: 800 }
  })

  // Server-sent events, until the client leaves.
  app.get('/events', async (_request, reply) => {
    const events = new PassThrough()
    const tick = (): void => { events.write(`data: ${new Date().toISOString()}\n\n`) }
    const timer = setInterval(tick, 1000)
    events.on('close', () => { clearInterval(timer) })
    tick()
    reply.type('text/event-stream')
    return events
  })
}
