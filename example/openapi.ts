import swagger from '@fastify/swagger'
import type { FastifyInstance } from 'fastify'
import { swaggerTransform } from 'fastify-interceptors'

/** Serves the document of the routes under /api, as the login and the envelope change them. */
export async function serveOpenApi (app: FastifyInstance): Promise<void> {
  await app.register(swagger, {
    openapi: {
      info: { title: 'The fastify-interceptors example', version: '1.0.0' },
      components: { securitySchemes: { session: { type: 'apiKey', in: 'cookie', name: 'sessionId' } } }
    },
    transform: swaggerTransform(({ schema, url }) => ({ url, schema: { ...schema, hide: !url.startsWith('/api/') } }))
  })
  app.get('/openapi.json', { config: { anonymous: true } }, async () => app.swagger())
}
