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
import { lifecycleRoutes } from './routes/lifecycle'
import { loginRoutes } from './routes/login'
import { pageRoutes } from './routes/pages'
import { shopRoutes } from './routes/shop'
import { slowWarning } from './slow-warning'

const STATIC = ['/css/**', '/js/**']
/** The shop has a chain of its own, which the lifecycle page draws. */
const SHOP = '/shop/**'

export interface AppOptions {
  logger?: FastifyServerOptions['logger']
  slowMs?: number
}

export async function buildApp ({ logger = false, slowMs = 500 }: AppOptions = {}): Promise<FastifyInstance> {
  const app = Fastify({ logger, logController: new LogController({ disableRequestLogging: true }), forceCloseConnections: true })
  await app.register(cookie)
  // `sameSite` keeps other sites from posting the forms. `secure: 'auto'` lets the demo run without TLS.
  // With `rolling`, every response would set the cookie, and no shared cache could keep a stylesheet.
  await app.register(session, { secret: randomBytes(32).toString('hex'), saveUninitialized: false, rolling: false, cookie: { secure: 'auto', sameSite: 'lax' } })
  await app.register(formbody)
  await app.register(view, { engine: { eta: new Eta({ autoEscape: true }) }, root: join(__dirname, 'views'), viewExt: 'eta', layout: 'layout' })
  app.addHook('onSend', slowWarning(slowMs))
  const recorder = recordCalls(app)
  const { recordings } = recorder

  await app.register(interceptorsPlugin, {
    patternCheck: 'error',
    interceptors: [
      { interceptor: recorder.interceptor, exclude: '/lifecycle/recordings/*' },
      accessLog(),
      serverTiming({ exclude: SHOP }),
      { interceptor: locale, exclude: [SHOP, ...STATIC] },
      { interceptor: login, exclude: ['/', '/login', '/openapi.json', '/lifecycle/**', SHOP, ...STATIC] },
      requireRole({ rolesOf: request => request.session.user?.roles, roles: route => route?.config.roles, exclude: [SHOP, ...STATIC] }),
      cacheControl('max-age=3600', { name: 'cache an hour', methods: 'GET', include: STATIC }),
      cacheControl('no-store', { name: 'no cache', methods: 'GET', exclude: [SHOP, ...STATIC] }),
      { interceptor: currentUser, exclude: ['/api/**', SHOP, ...STATIC] },
      envelope({ include: '/api/**', meta: request => ({ requestId: request.id }) })
    ]
  })

  await serveOpenApi(app)
  for (const folder of ['css', 'js']) {
    app.register(fastifyStatic, { root: join(__dirname, 'public', folder), prefix: `/${folder}/`, decorateReply: false, cacheControl: false })
  }
  app.register(shopRoutes, { prefix: '/shop', recorder })
  app.register(async site => {
    site.addHook('preHandler', nameLanguage)
    site.register(pageRoutes)
    site.register(loginRoutes)
    site.register(lifecycleRoutes, { prefix: '/lifecycle', recordings })
    site.register(apiRoutes, { prefix: '/api' })
    site.register(adminRoutes, { prefix: '/admin', recordings })
  })
  return app
}
