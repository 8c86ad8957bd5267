import Fastify from 'fastify'
import t from 'tap'
import interceptorsPlugin from '../../lib'
import { protocols } from '../helpers/clients'
import { NEVER } from '../helpers/sockets'
import { settle, Trace, turn } from '../helpers/trace'
import { HANDLERS, HASTY, ONCE, SYNC_ONLY } from './answers'
import { fetchAll } from './client'

// Plain Fastify is the oracle: beside an interceptor that does nothing, a client and the app's hooks see the same.

const slowly = async () => { await turn(); await turn() }
const CALLBACKS = ['postHandle', 'resolveException', 'beforeSend', 'afterConcurrentHandlingStarted']
const idle = (nothing, yes) => ({ preHandle: yes, ...Object.fromEntries(CALLBACKS.map(name => [name, nothing])) })
const around = (request, reply, context, next) => next()

const IDLE = {
  'cleanup alone': [{}],
  sync: [idle(() => {}, () => true)],
  async: [idle(async () => {}, async () => true)],
  slow: [idle(slowly, () => turn().then(() => true))],
  'slow postHandle': [{ postHandle: slowly }],
  'slow beforeSend': [{ beforeSend: slowly }],
  around: [{ around }],
  'slow around, early': [{ hook: 'onRequest', around: (request, reply, context, next) => turn().then(next).finally(slowly) }],
  'every place': ['onRequest', 'preValidation', 'preHandler'].map(hook => ({ hook, around, postHandle: async (_, reply) => reply })),
  'at the handler': [{ hook: 'handler', around, ...idle(slowly, async () => true) }]
}

/** These get no counting `afterCompletion`, which would keep all the hooks. */
const SHEDDING = { unmatched: { include: '/other', afterCompletion () {} }, guard: { preHandle: () => true }, around: { around } }

const note = (request, event) => request.server.events[request.url].push(event)
const hook = (app, isAsync, name, body) => isAsync
  ? app.addHook(name, async (request, reply, payload) => { body(request, reply, payload); await turn() })
  : app.addHook(name, (request, reply, payload, done) => { body(request, reply, payload); done() })
const kindOf = payload => typeof payload?.pipe === 'function' ? 'stream' : Object.prototype.toString.call(payload)

const SURROUNDINGS = {
  'payload hooks' (app, isAsync) {
    for (const name of ['preSerialization', 'onSend']) {
      hook(app, isAsync, name, (request, reply, payload) => note(request, `${name} ${reply.statusCode} ${kindOf(payload)}`))
    }
  },
  'an error handler' (app, isAsync) {
    hook(app, isAsync, 'onError', (request, reply, error) => note(request, `onError ${error.message}`))
    const handle = (error, request, reply) => note(request, 'error handler') && reply.code(error.statusCode ?? 502) && { problem: String(error.message) }
    app.setErrorHandler(isAsync ? async (...args) => { await turn(); return handle(...args) } : handle)
  }
}

/** Serves every answer, and gives for each what the client got and which of the app's own functions ran. */
async function observe ({ protocol, surround, isAsync, interceptors, awaited, shedding, rounds = 1 }, routes) {
  const app = Fastify({ ...protocols[protocol].server, forceCloseConnections: true })
  const trace = new Trace()
  const urls = routes.map((_, index) => `/${index}`)
  app.decorate('events', Object.fromEntries(urls.map(url => [url, []])))
  // The hooks come before the plugin in one half of the runs, and after it in the other.
  if (awaited) surround(app, isAsync)
  const counted = interceptors?.map(each => ({ ...each, afterCompletion: request => trace.push(request.url) }))
  const loading = counted && app.register(interceptorsPlugin, {
    interceptors: [{ hook: 'onRequest', afterCompletion: () => trace.push('ended') }, ...counted],
    completionTimeout: NEVER
  })
  if (awaited) await loading
  else surround(app, isAsync)
  if (shedding) await app.register(interceptorsPlugin, { interceptors: [shedding], completionTimeout: NEVER, patternCheck: 'off' })

  routes.forEach(({ answer, place }, index) => {
    const later = async request => { note(request, 'later hook') }
    const handler = (request, reply) => note(request, 'handler') && (place === 'handler' ? answer(request, reply) : 'from the handler')
    app.get(urls[index], place === 'handler' ? {} : { [place]: [answer, later] }, handler)
  })
  for (let round = 1; round < rounds; round++) {
    await fetchAll(app, protocol, urls).then(settle)
    for (const url of urls) app.events[url] = []
  }
  const responses = await fetchAll(app, protocol, urls)
  if (counted) await trace.until('ended', urls.length)
  await settle()
  await app.close()
  const extraCleanups = urls.filter(url => trace.events.filter(event => event === url).length > (counted?.length ?? 0))
  return Object.fromEntries(routes.map(({ name }, index) => [
    name,
    { ...responses[index], events: app.events[urls[index]], extra: extraCleanups.includes(urls[index]) }
  ]))
}

const routesOf = (answers, place) => Object.entries(answers).map(([name, answer]) => ({ name: `the ${place} ${name}`, answer, place }))
const ORDERLY = [...routesOf({ ...ONCE, ...HANDLERS }, 'handler'), ...routesOf(ONCE, 'preHandler'), ...routesOf(ONCE, 'preValidation')]

t.setTimeout(300_000)
const uncaught = []
for (const event of ['uncaughtExceptionMonitor', 'unhandledRejection']) process.on(event, error => uncaught.push(error))

for (const protocol of Object.keys(protocols)) {
  for (const [surroundings, surround] of Object.entries(SURROUNDINGS)) {
    for (const isAsync of [false, true]) {
      t.test(`${protocol}, with ${surroundings} in ${isAsync ? 'async' : 'sync'} form`, async t => {
        const scene = { protocol, surround, isAsync, awaited: true }
        const hasty = routesOf(isAsync ? HASTY : { ...HASTY, ...SYNC_ONLY }, 'handler')
        const expected = { ...await observe(scene, ORDERLY), ...await observe({ ...scene, isAsync: false }, hasty) }
        for (const [index, [kind, interceptors]] of Object.entries(IDLE).entries()) {
          // Each kind meets both, in the sync and the async form.
          const awaited = index % 2 === Number(isAsync)
          const actual = await observe({ ...scene, interceptors, awaited }, [...ORDERLY, ...hasty])
          t.strictSame(actual, expected, `${kind}, register ${awaited ? '' : 'not '}awaited`)
        }
        t.strictSame(uncaught, [])
      })

      t.test(`${protocol}, with ${surroundings} in ${isAsync ? 'async' : 'sync'} form, on routes that have shed hooks`, async t => {
        const scene = { protocol, surround, isAsync, awaited: true }
        const hasty = routesOf(isAsync ? HASTY : { ...HASTY, ...SYNC_ONLY }, 'handler')
        const [orderly, all] = [await observe(scene, ORDERLY), await observe({ ...scene, isAsync: false }, hasty)]
        for (const [kind, shedding] of Object.entries(SHEDDING)) {
          // A route that nothing matches is plain Fastify's, which garbles a hasty handler's reply.
          const [routes, expected] = kind === 'unmatched' ? [ORDERLY, orderly] : [[...ORDERLY, ...hasty], { ...orderly, ...all }]
          t.strictSame(await observe({ ...scene, shedding }, routes), expected, `${kind}, at the first request`)
          t.strictSame(await observe({ ...scene, shedding, rounds: 2 }, routes), expected, `${kind}, at a later one`)
        }
      })
    }
  }
}
