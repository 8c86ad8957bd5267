import { randomBytes } from 'node:crypto'
import { join } from 'node:path'
import cookie from '@fastify/cookie'
import formbody from '@fastify/formbody'
import session from '@fastify/session'
import fastifyStatic from '@fastify/static'
import view from '@fastify/view'
import { Eta } from 'eta'
import Fastify, { type FastifyInstance, type FastifyServerOptions, LogController } from 'fastify'
import interceptorsPlugin from 'fastify-interceptors'
import { accessLog, cacheControl, envelope, requireRole, serverTiming } from 'fastify-interceptors/stock'
import { currentUser } from './interceptors/current-user'
import { login } from './interceptors/login'
import { locale, nameLanguage } from './locale'
import { serveOpenApi } from './openapi'
import { recordCalls } from './recorder'
import { adminRoutes } from './routes/admin'
import { apiRoutes } from './routes/api'
import { loginRoutes } from './routes/login'
import { pageRoutes } from './routes/pages'
import { slowWarning } from './slow-warning'

const STATIC = ['/css/**', '/js/**']

export interface AppOptions {
  logger?: FastifyServerOptions['logger']
  slowMs?: number
}

export async function buildApp ({ logger = false, slowMs = 500 }: AppOptions = {}): Promise<FastifyInstance> {
  const app = Fastify({ logger, logController: new LogController({ disableRequestLogging: true }), forceCloseConnections: true })
  await app.register(cookie)
  // `sameSite` keeps other sites from posting the forms. `secure: 'auto'` lets the demo run without TLS.
  await app.register(session, { secret: randomBytes(32).toString('hex'), saveUninitialized: false, cookie: { secure: 'auto', sameSite: 'lax' } })
  await app.register(formbody)
  await app.register(view, { engine: { eta: new Eta({ autoEscape: true }) }, root: join(__dirname, 'views'), viewExt: 'eta', layout: 'layout' })
  app.addHook('onSend', slowWarning(slowMs))
  const recordings = recordCalls(app)

  await app.register(interceptorsPlugin, {
    patternCheck: 'error',
    interceptors: [
      accessLog(),
      serverTiming(),
      { interceptor: locale, exclude: STATIC },
      { interceptor: login, exclude: ['/', '/login', '/openapi.json', ...STATIC] },
      requireRole({ rolesOf: request => request.session.user?.roles, roles: route => route?.config.roles, exclude: STATIC }),
      cacheControl('max-age=3600', { name: 'cache an hour', methods: 'GET', include: STATIC }),
      cacheControl('no-store', { name: 'no cache', methods: 'GET', exclude: STATIC }),
      { interceptor: currentUser, exclude: ['/api/**', ...STATIC] },
      envelope({ include: '/api/**', meta: request => ({ requestId: request.id }) })
    ]
  })

  await serveOpenApi(app)
  for (const folder of ['css', 'js']) {
    app.register(fastifyStatic, { root: join(__dirname, 'public', folder), prefix: `/${folder}/`, decorateReply: false, cacheControl: false })
  }
  app.register(async site => {
    site.addHook('preHandler', nameLanguage)
    site.register(pageRoutes)
    site.register(loginRoutes)
    site.register(apiRoutes, { prefix: '/api' })
    site.register(adminRoutes, { prefix: '/admin', recordings })
  })
  return app
}
