import fc from 'fast-check'
import Fastify from 'fastify'
import t from 'tap'
import interceptorsPlugin from '../../lib'
import { planOf } from '../../lib/matching/route-table'
import { Registry } from '../../lib/registry/registry'
import { mapping, route, runs, serverOptions, target } from '../helpers/arbitraries'

/** Hands the router a target as it is, where `inject` would normalize it. */
const rewriteUrl = request => request.headers['x-target']
const request = (app, method, target) => app.inject({ method, url: '/', headers: { 'x-target': target } })

const encode = char => `%${char.charCodeAt(0).toString(16)}`
const spellingOfChar = char => fc.oneof(
  { weight: 12, arbitrary: fc.constant(char) },
  fc.constantFrom(...char === '/'
    ? ['//', '//', '/./', '/x/../', '%2f', '\\', ';/']
    : [encode(char), char.toUpperCase(), encode(char.toUpperCase()), `%25${encode(char).slice(1)}`])
)
const spelling = fc.constantFrom('/admin', '/admin/x', '/admin/users/7', '/admin/orders/7', '/admin/files/a', '/admin/none').chain(path => fc.tuple(
  fc.constantFrom('', '', '', 'http://host', 'https://open', 'http://host?', 'http://host#'),
  ...[...path].map(spellingOfChar),
  fc.array(fc.constantFrom('/', '/..', '/.', '/../../open/a', '%2F..', '%0A', ';', '?', '#', '\\..', '/open', '.css'), { maxLength: 3 }).map(tails =>
    tails.join(''))
).map(parts => parts.join('')))

t.test('whenever the router hands a spelling to a guarded handler, the guard ran', async t => {
  let served = 0
  const guarded = fc.constantFrom(
    { include: '/admin/**' },
    { include: '/{*all}', exclude: '/open/**' },
    { include: '/adm?n/**' },
    { include: /^\/admin(\/|$)/ },
    { exclude: ['/', '/open/*'] }
  )
  await fc.assert(fc.asyncProperty(serverOptions, guarded, fc.boolean(), fc.array(
    spelling,
    { minLength: 40, maxLength: 40 }
  ), async (options, fields, awaited, targets) => {
    const app = Fastify({ ...options, rewriteUrl })
    const loading = app.register(interceptorsPlugin, { patternCheck: 'off', interceptors: [{ ...fields, preHandle: request => (request.guarded = true) }] })
    if (awaited) await loading
    const handler = request => {
      served++
      return request.guarded ? 'guarded' : 'slipped'
    }
    for (const url of ['/admin', '/admin/x', '/admin/users/:id', '/admin/orders/:id(^\\d+$)', '/admin/files/*']) app.get(url, handler)
    app.register(async scope => { scope.setNotFoundHandler(handler) }, { prefix: '/admin' })
    for (const each of targets) if ((await request(app, 'GET', each)).body === 'slipped') throw new Error(`${each} slipped past`)
  }), runs(80))
  t.ok(served > 800, `${served} spellings were served`)
})

const scene = fc.record({
  options: serverOptions,
  awaited: fc.boolean(),
  prefix: fc.constantFrom('', '/a', '/a/', '/:t', '/a/b'),
  outer: fc.array(mapping, { maxLength: 4 }),
  inner: fc.array(mapping, { minLength: 1, maxLength: 4 }),
  outerRoutes: fc.array(route, { maxLength: 3 }),
  innerRoutes: fc.array(route, { minLength: 1, maxLength: 4 }),
  requests: fc.array(fc.tuple(fc.constantFrom('GET', 'POST'), target), { minLength: 25, maxLength: 25 })
})

/** Sends a scene's requests, and gives `compare` each one that the router took, with the chain that ran. */
async function play ({ options, awaited, prefix, outer, inner, outerRoutes, innerRoutes, requests }, compare) {
  const app = Fastify({ ...options, rewriteUrl })
  const registry = new Registry(app)
  let latest
  app.addHook('onRequest', async request => { latest = { request, chain: [] } })
  const intercept = async (scope, mappings, urls, label) => {
    const interceptors = mappings.map((fields, index) => ({ ...fields, name: `${label}${index}`, preHandle () { return latest.chain.push(this.name) > 0 } }))
    registry.register(scope, { interceptors })
    const loading = scope.register(interceptorsPlugin, { patternCheck: 'off', interceptors })
    if (awaited) await loading
    for (const url of urls) scope.route({ method: ['GET', 'POST'], url, handler: () => 'ok' })
  }
  try {
    await intercept(app, outer, outerRoutes, 'outer')
    await app.register(scope => intercept(scope, inner, innerRoutes, 'inner'), { prefix }).ready()
  } catch (error) {
    // The router refuses some routes beside one another.
    fc.pre(error.code?.startsWith('FST_INTERCEPTORS') === true)
    throw error
  }

  for (const [method, url] of requests) {
    latest = undefined
    await request(app, method, url)
    if (latest !== undefined) compare({ app, registry, method, url, ...latest })
  }
}

function expectSame (url, actual, expected) {
  if (JSON.stringify(actual) !== JSON.stringify(expected)) throw new Error(`${url}: ${JSON.stringify(actual)}, not ${JSON.stringify(expected)}`)
}

t.test('the chain decided once for a route equals the one matched in full', async t => {
  let routed = 0
  await fc.assert(fc.asyncProperty(scene, given => play(given, ({ registry, method, url, request, chain }) => {
    const plan = planOf({ instance: request.server, method, url: request.routeOptions.url, config: undefined }, registry)
    expectSame(url, chain, plan.matchInFull(url).map(entry => entry.name))
    if (!request.is404) routed++
  })), runs(150))
  t.ok(routed > 500, `${routed} requests had a route`)
})

t.test('explainInterceptors agrees with what a request runs', async t => {
  let ran = 0
  await fc.assert(fc.asyncProperty(scene, given => play(given, ({ app, method, url, request, chain }) => {
    const { route, interceptors } = app.explainInterceptors(method, url)
    expectSame(url, interceptors.filter(each => each.runs).map(each => each.name), chain)
    // The router does not keep all that was written of a route that the plugin did not see.
    if (given.awaited) expectSame(url, route?.replace(/\/$/, ''), request.routeOptions.url?.replace(/\/$/, ''))
    else expectSame(url, route === undefined, request.is404)
    ran += chain.length
  })), runs(100))
  t.ok(ran > 500, `${ran} interceptors ran`)
})
