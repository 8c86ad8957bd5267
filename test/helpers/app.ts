import { join } from 'node:path'
import view from '@fastify/view'
import { Eta } from 'eta'
import Fastify from 'fastify'
import interceptorsPlugin from '../../lib'
import { settle, Trace } from './trace'

/** A Fastify instance that is closed with the test. `app.logs` has what it logged at `level` and above. */
export function newApp (t, { level = 'warn', ...options } = {}) {
  const logs = []
  const stream = { write: line => logs.push(JSON.parse(line)) }
  const app = Fastify({ logger: { level, stream }, forceCloseConnections: true, ...options })
  t.teardown(() => app.close())
  return Object.assign(app, { logs })
}

/**
 * An app with the plugin, and the trace that `interceptorsOf` was given.
 * With `awaited: false`, the routes that the test declares come before the plugin has loaded.
 */
export async function setUp (t, interceptorsOf, { awaited = true, server, before, ...options } = {}) {
  const app = newApp(t, server)
  const trace = new Trace()
  await before?.(app, trace)
  const loading = app.register(interceptorsPlugin, { patternCheck: 'off', interceptors: interceptorsOf(trace), ...options })
  if (awaited) await loading
  return { app, trace }
}

/** A `before` that registers @fastify/view with the fixtures' templates. */
export const withViews = options => app => { app.register(view, { engine: { eta: new Eta() }, root: join(__dirname, '../fixtures/views'), ...options }) }

/** Injects a request, and waits for what follows its response. */
export async function send (app, request) {
  const response = await app.inject(request)
  await settle()
  return response
}

/** Runs a test with `register` awaited, and again without. */
export function bothWays (t, name, test) {
  t.test(name, t => test(t, true))
  t.test(`${name}, register not awaited`, t => test(t, false))
}

/** The names of the interceptors whose `preHandle` ran for a request. */
export async function chainOf (app, trace, request) {
  await send(app, request)
  return trace.take().filter(event => event.endsWith('.pre')).map(event => event.slice(0, -4))
}
