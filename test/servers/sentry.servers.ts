import * as Sentry from '@sentry/node'
import t from 'tap'
import { retry } from '../../lib/stock'
import { setUp } from '../helpers/app'
import { rawRequest } from '../helpers/clients'

// Sentry needs no server, but it is large, and so is installed with the database libraries.

const reported = []
Sentry.init({
  dsn: 'http://key@127.0.0.1/1',
  tracesSampleRate: 1,
  defaultIntegrations: false,
  integrations: [Sentry.fastifyIntegration()],
  transport: () => ({ send: async () => ({}), flush: async () => true }),
  beforeSend: event => reported.push(event.exception.values[0].value) && null
})

t.test("Sentry gets the error that answers, and a guard runs after the app's hook", async t => {
  const before = app => { app.addHook('preValidation', async request => { request.isBanned = 'banned' in request.query }) }
  const { app } = await setUp(t, () => [{ hook: 'preValidation', preHandle: request => !request.isBanned }, retry({ on: () => true, delay: 0 })], { before })
  const handler = request => {
    request.attempt = (request.attempt ?? 0) + 1
    if (request.attempt === Number(request.query.ok)) return 'ok'
    throw new Error(`attempt ${request.attempt}`)
  }
  app.get('/sync', handler).get('/async', async request => handler(request))
  // A sync throw is published at once, as Fastify does.
  for (const [path, first] of [['/sync', ['attempt 1']], ['/async']]) {
    for (const [query, status, errors] of [['', 500, first ?? ['attempt 3']], ['ok=2', 200, first ?? []], ['banned', 403, []]]) {
      t.strictSame(
        [(await rawRequest(app, `${path}?${query}`)).status, await Sentry.flush().then(() => reported.splice(0))],
        [status, errors],
        `${path}?${query}`
      )
    }
  }
})
