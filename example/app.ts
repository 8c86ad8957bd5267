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
import { forgetReturnTo, login } from './interceptors/login'
import { locale, namePageLanguage } from './locale'
import { serveOpenApi } from './openapi'
import { recordCalls } from './recorder'
import { openRedis, sessionOptionsOf } from './redis'
import { adminRoutes } from './routes/admin'
import { apiRoutes } from './routes/api'
import { lifecycleRoutes } from './routes/lifecycle'
import { loginRoutes } from './routes/login'
import { notFound, pageRoutes } from './routes/pages'
import { shopRoutes } from './routes/shop'
import { openDatabase } from './shop/database'
import { slowWarning } from './slow-warning'

const STATIC = ['/css/**', '/js/**']
/** The shop has a chain of its own, which the lifecycle page draws. */
const SHOP = '/shop/**'

export interface AppOptions {
  logger?: FastifyServerOptions['logger']
  slowMs?: number
  /** Without them, the database and the cache are in this process's memory. */
  databaseUrl?: string | undefined
  redisUrl?: string | undefined
}

export async function buildApp ({ logger = false, slowMs = 500, databaseUrl, redisUrl }: AppOptions = {}): Promise<FastifyInstance> {
  const app = Fastify({ logger, logController: new LogController({ disableRequestLogging: true }), forceCloseConnections: true })
  const onError = (error: Error): void => { app.log.warn(error.message) }
  const database = await openDatabase(databaseUrl, onError)
  const redis = redisUrl === undefined ? undefined : await openRedis(redisUrl, onError).catch(async (error: unknown) => database.close().then(() => Promise.reject(error)))
  // `onClose` hooks run in reverse. This one is added before the plugin, so the last requests still have their connections.
  app.addHook('onClose', async () => {
    redis?.disconnect()
    await database.close()
  })

  await app.register(cookie)
  // `sameSite` keeps other sites from posting the forms. `secure: 'auto'` lets the demo run without TLS.
  // With `rolling`, every response would set the cookie, and no shared cache could keep a stylesheet.
  await app.register(session, { ...await sessionOptionsOf(redis), saveUninitialized: false, rolling: false, cookie: { secure: 'auto', sameSite: 'lax' } })
  await app.register(formbody)
  await app.register(view, { engine: { eta: new Eta({ autoEscape: true }) }, root: join(__dirname, 'views'), viewExt: 'eta', layout: 'layout' })
  app.addHook('onSend', slowWarning(slowMs))
  app.addHook('onSend', namePageLanguage)
  const recorder = recordCalls(app)

  await app.register(interceptorsPlugin, {
    patternCheck: 'strict',
    interceptors: [
      { interceptor: recorder.interceptor, exclude: '/lifecycle/recordings/*' },
      accessLog(),
      serverTiming({ exclude: SHOP }),
      { interceptor: locale, exclude: [SHOP, ...STATIC] },
      // The static files are left out by their paths, so that `/css/../dashboard` is still guarded.
      { interceptor: login, whenRoute: route => route.config.anonymous !== true, exclude: STATIC, notFound: false },
      requireRole({ rolesOf: request => request.session.user?.roles, roles: route => route?.config.roles, exclude: [SHOP, ...STATIC] }),
      cacheControl('max-age=3600', { name: 'cache an hour', methods: 'GET', include: STATIC }),
      cacheControl('no-store', { name: 'no cache', methods: 'GET', exclude: [SHOP, ...STATIC] }),
      { interceptor: currentUser, exclude: ['/api/**', SHOP, ...STATIC] },
      { interceptor: forgetReturnTo, include: ['/', '/lifecycle'] },
      envelope({ include: '/api/**', meta: request => ({ requestId: request.id }) })
    ]
  })

  await serveOpenApi(app)
  for (const folder of ['css', 'js']) {
    app.register(fastifyStatic, { root: join(__dirname, 'public', folder), prefix: `/${folder}/`, decorateReply: false, cacheControl: false })
  }
  app.register(shopRoutes, { prefix: '/shop', database, redis })
  app.register(pageRoutes)
  app.register(loginRoutes)
  app.register(lifecycleRoutes, { prefix: '/lifecycle', recorder })
  app.register(apiRoutes, { prefix: '/api' })
  app.register(adminRoutes, { prefix: '/admin', recordings: recorder.recordings })
  app.setNotFoundHandler(notFound)
  return app
}
