import middie from '@fastify/middie'
import type { FastifyInstance } from 'fastify'
import type { ServerResponse } from 'node:http'
import { appWith, type Case, counts, STEPS } from '../work.js'

/** Middleware has no excludes and never sees the payload, so it does less than the others. */
export const middleware = (kind: Case): Promise<FastifyInstance> => appWith(kind, async app => {
  await app.register(middie)
  for (let index = 0; index < STEPS; index++) {
    app.use('/api', (_request: unknown, response: ServerResponse, next: () => void) => {
      const serial = ++counts.pre
      response.on('finish', () => { if (serial > 0) counts.after++ })
      next()
    })
  }
})
