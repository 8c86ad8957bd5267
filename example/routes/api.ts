import { PassThrough } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import type { FastifyInstance } from 'fastify'
import { stateOf } from 'fastify-interceptors'
import { locale, nameChosenLanguage } from '../locale'
import { signedInUser } from '../signed-in'

const objectOf = (description: string, properties: object): object => ({ description, type: 'object', required: Object.keys(properties), properties })

const me = objectOf('The user who is logged in', { name: { type: 'string' }, roles: { type: 'array', items: { type: 'string' } }, locale: { type: 'string' } })
const slept = objectOf('How long it took', { sleptMs: { type: 'integer' } })
const times = { description: "The server's time, every second", content: { 'text/event-stream': { schema: { type: 'string' } } } }

export async function apiRoutes (app: FastifyInstance): Promise<void> {
  app.addHook('preHandler', nameChosenLanguage)
  app.get('/me', { schema: { response: { 200: me } } }, async request => ({ ...signedInUser(), locale: stateOf(locale, request).locale }))

  app.get('/slow', { schema: { response: { 200: slept } } }, async () => {
    await sleep(800)
    return { sleptMs: 800 }
  })

  // Server-sent events, until the client leaves.
  app.get('/events', { schema: { response: { 200: times } } }, async (_request, reply) => {
    const events = new PassThrough()
    const tick = (): void => { events.write(`data: ${new Date().toISOString()}\n\n`) }
    const timer = setInterval(tick, 1000)
    events.on('close', () => { clearInterval(timer) })
    tick()
    reply.type('text/event-stream')
    return events
  })
}
