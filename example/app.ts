import { randomBytes } from 'node:crypto'
import { join } from 'node:path'
import cookie from '@fastify/cookie'
import formbody from '@fastify/formbody'
import session from '@fastify/session'
import fastifyStatic from '@fastify/static'
import view from '@fastify/view'
import { Eta } from 'eta'
import Fastify, { type FastifyInstance, type FastifyServerOptions, LogController } from 'fastify'
import interceptorsPlugin, { type MappedInterceptor } from 'fastify-interceptors'
import { accessLog } from './interceptors/access-log'
import { cacheControl } from './interceptors/cache-control'
import { currentUser } from './interceptors/current-user'
import { envelope } from './interceptors/envelope'
import { locale } from './interceptors/locale'
import { LoginInterceptor } from './interceptors/login'
import { role } from './interceptors/role'
import { timing } from './interceptors/timing'
import { Recorder } from './recorder'
import { adminRoutes } from './routes/admin'
import { apiRoutes } from './routes/api'
import { loginRoutes } from './routes/login'
import { pageRoutes } from './routes/pages'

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
  app.decorateRequest('locale', 'en')

  const interceptors: MappedInterceptor[] = [
    { interceptor: accessLog },
    { interceptor: timing(slowMs) },
    { interceptor: locale, exclude: STATIC },
    { interceptor: new LoginInterceptor(), exclude: ['/', '/login', ...STATIC] },
    { interceptor: role, exclude: STATIC },
    { interceptor: cacheControl('max-age=3600'), include: STATIC },
    { interceptor: cacheControl('no-store'), exclude: STATIC },
    { interceptor: currentUser, exclude: ['/api/**', ...STATIC] },
    { interceptor: envelope, include: '/api/**' }
  ]
  // The recorder feeds the timeline page. An app of your own would pass `interceptors` as they are.
  const recorder = new Recorder()
  await app.register(interceptorsPlugin, { interceptors: interceptors.map(each => recorder.watch(each)), patternCheck: 'error' })

  for (const folder of ['css', 'js']) {
    app.register(fastifyStatic, { root: join(__dirname, 'public', folder), prefix: `/${folder}/`, decorateReply: false })
  }
  app.register(pageRoutes)
  app.register(loginRoutes)
  app.register(apiRoutes, { prefix: '/api' })
  app.register(adminRoutes, { prefix: '/admin', recorder })
  return app
}
