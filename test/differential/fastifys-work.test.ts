import Fastify from 'fastify'
import t from 'tap'
import interceptorsPlugin from '../../lib'
import { connect, head } from '../helpers/clients'
import { NEVER } from '../helpers/sockets'
import { gate, settle, turn } from '../helpers/trace'
import { has } from '../helpers/versions'
import { ACTS, ANSWERS, error, ERROR_HANDLERS, FAILURES, PAYLOAD_HOOKS } from './acts'

// Plain Fastify is the oracle for what its error handlers and payload hooks do with each way to answer.

const slowly = async () => { await turn(); await turn() }
const IDLE = {
  'a guard': { preHandle: () => true },
  'a guard at the handler, with cleanup': { hook: 'handler', preHandle: async () => true, afterCompletion () {} },
  'sync callbacks': { postHandle () {}, resolveException () {}, beforeSend () {}, afterCompletion () {} },
  'an around': { around: (request, reply, context, next) => next() },
  'slow callbacks': {
    hook: 'onRequest',
    around: (...args) => args[3]().finally(slowly),
    postHandle: slowly,
    resolveException: slowly,
    beforeSend: slowly,
    afterCompletion: slowly
  }
}

const cross = (rows, columns) => Object.entries(rows).flatMap(row => Object.entries(columns).map(column => [...row, ...column]))

const FAILING_ROUTES = {
  ...Object.fromEntries(Object.entries(FAILURES).map(([name, handler]) => [name, { handler }])),
  'fails validation': { handler: () => 'ok', schema: { querystring: { type: 'object', required: ['id'] } } },
  'has a preHandler that throws': { handler: () => 'ok', preHandler: async () => { throw error(401) } },
  'has an onSend hook that throws': { handler: () => 'ok', onSend: PAYLOAD_HOOKS.async(ACTS.throws) }
}

/** Each scene prepares a scope, and has the routes to try in it. */
function scenesOf (kind) {
  if (kind === 'an error handler') {
    return cross(ERROR_HANDLERS, ACTS)
      .map(([style, make, name, act]) => ({ name: `${name}, ${style}`, routes: FAILING_ROUTES, prepare: app => app.setErrorHandler(make(act)) }))
  }
  if (kind === 'an outer error handler') {
    const routes = {
      'the inner one throws': { errorHandler: ACTS.throws },
      "an onSend hook throws at the inner one's reply": { errorHandler: () => 'inner', onSend: PAYLOAD_HOOKS.async(ACTS.throws) }
    }
    for (const route of Object.values(routes)) route.handler = FAILURES.rejects
    return cross(ERROR_HANDLERS, ACTS)
      .map(([style, make, name, act]) => ({ name: `${name}, ${style}`, routes, prepare: app => app.setErrorHandler(make(act)) }))
  }
  const routes = Object.fromEntries(Object.entries({ ...ANSWERS, throws: FAILURES.throws }).map(([name, handler]) => [name, { handler }]))
  return cross(PAYLOAD_HOOKS, ACTS).map(([style, make, name, act]) =>
    ({ name: `${name}, ${style}`, routes, prepare: app => app.addHook(kind.split(' ')[0], make(act)), isEarly: kind.endsWith('before the plugin') }))
}

/** Serves each route twice, as a route is fitted at its first request. Without `expected`, it finds out which get no answer. */
async function observe ({ prepare, routes, isEarly }, interceptor, expected) {
  const app = Fastify({ forceCloseConnections: true })
  const arrivals = []
  app.addHook('onRequest', (request, reply, done) => { arrivals[request.url.slice(1)].open(reply.raw); done() })
  if (isEarly) prepare(app)
  if (interceptor) await app.register(interceptorsPlugin, { interceptors: [interceptor], completionTimeout: NEVER })
  if (!isEarly) prepare(app)
  Object.values(routes).forEach((route, index) => app.get(`/${index}`, { ...route }))
  await app.listen({ port: 0, host: '127.0.0.1' })

  const visit = async (name, index) => {
    const client = await connect(app)
    arrivals[index] = gate()
    client.socket.write(head('GET', `/${index}`, { connection: 'close' }))
    const raw = await arrivals[index]
    if (expected === undefined || expected[name] === 'no answer') {
      for (let count = 0; count < 6; count++) await settle()
      if (!raw.headersSent && !raw.destroyed) return client.socket.destroy() && [name, 'no answer']
    }
    await client.closed
    return [name, client.received.replace(/^date: .*\r\n/im, '').split('\r\n\r\n').map(part => part.split('\r\n').sort().join('|').toLowerCase()).join('||')]
  }
  const rounds = []
  for (let count = 0; count < (interceptor ? 2 : 1); count++) rounds.push(Object.fromEntries(await Promise.all(Object.keys(routes).map(visit))))
  // `completionTimeout` is out of reach, so each end has to be seen.
  await app.close()
  return rounds
}

t.setTimeout(300_000)
for (const kind of ['an error handler', 'an outer error handler', 'onSend before the plugin', 'onSend after the plugin', 'preSerialization']) {
  t.test(kind, { skip: !kind.includes('error') && !has.carefulErrorPath }, async t => {
    for (const scene of scenesOf(kind)) {
      const [expected] = await observe(scene)
      const actual = await Promise.all(Object.values(IDLE).map(interceptor => observe(scene, interceptor, expected)))
      t.strictSame(
        Object.fromEntries(Object.keys(IDLE).map((name, index) => [name, actual[index]])),
        Object.fromEntries(Object.keys(IDLE).map(name => [name, [expected, expected]])),
        scene.name
      )
    }
  })
}
