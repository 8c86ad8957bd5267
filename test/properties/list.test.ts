import fc from 'fast-check'
import Fastify from 'fastify'
import t from 'tap'
import interceptorsPlugin from '../../lib'
import { mapping, route, runs, serverOptions, target } from '../helpers/arbitraries'

const WHEN_ROUTE = [undefined, undefined, ({ config }) => config.open !== true, ({ method }) => method === 'GET', ({ url }) => !url.endsWith('/')]
const WHEN = [undefined, undefined, undefined, ({ url }) => url.length % 2 === 0]
const config = fc.record({ open: fc.boolean(), skipInterceptors: fc.constantFrom(['outer0'], ['inner0']) }, { requiredKeys: [] })

const scope = prefixes => fc.record({
  prefix: fc.constantFrom(...prefixes),
  config: fc.option(config, { nil: undefined, freq: 2 }),
  mappings: fc.array(fc.tuple(fc.oneof(mapping, fc.constant({})), fc.constantFrom(...WHEN_ROUTE), fc.constantFrom(...WHEN)), { minLength: 1, maxLength: 3 }),
  routes: fc.array(fc.tuple(route, fc.constantFrom('GET', 'POST', ['GET', 'POST']), config), { minLength: 1, maxLength: 3 })
})
const scene = fc.record({
  options: serverOptions,
  awaited: fc.constantFrom(true, true, true, false),
  outer: scope(['']),
  inner: scope(['/a', '/a/', '/B', '/:t']),
  targets: fc.array(target, { minLength: 8, maxLength: 8 })
})

async function start ({ options, awaited, outer, inner }) {
  const app = Fastify({ ...options, rewriteUrl: request => request.headers['x-target'] })
  const equip = async (instance, { config, mappings, routes }, label, awaited) => {
    const interceptors = mappings.map(([fields, whenRoute, when], index) =>
      ({ ...fields, whenRoute, when, name: `${label}${index}`, preHandle (request) { return (request.chain ??= []).push(this.name) > 0 } }))
    const loading = instance.register(interceptorsPlugin, { patternCheck: 'off', interceptors })
    if (awaited) await loading
    if (awaited && config !== undefined) instance.configureRoutes(config)
    for (const [url, method, own] of routes) {
      instance.route({ method, url, config: own, handler: (request, reply) => reply.header('x-ran', JSON.stringify(request.chain ?? [])).send() })
    }
  }
  try {
    await equip(app, outer, 'outer', awaited)
    return await app.register(instance => equip(instance, inner, 'inner', true), { prefix: inner.prefix }).ready()
  } catch (error) {
    // The router refuses some routes beside one another.
    fc.pre(error.code?.startsWith('FST_INTERCEPTORS') === true)
    throw error
  }
}

t.test('what listInterceptors says always runs does, for every request of its row', async t => {
  const counts = { always: 0, sometimes: 0, open: 0 }
  await fc.assert(fc.asyncProperty(scene, async given => {
    const app = await start(given)
    const rows = app.listInterceptors()
    const served = rows.flatMap(({ url }) => ['1', 'b', ''].map(value => url.replace(/:\w(\(.*?\))?\??|\*/g, value) || '/'))
    for (const url of new Set([...served, ...served.map(path => `${path}/`), ...given.targets])) {
      for (const method of ['GET', 'HEAD', 'POST']) {
        const { headers } = await app.inject({ method, url: '/', headers: { 'x-target': url } })
        if (headers['x-ran'] === undefined) continue
        const ran = JSON.parse(headers['x-ran'])
        const { route } = app.explainInterceptors(method, url)
        const row = rows.find(each => each.method === method && each.url === route)
        const missed = row.interceptors.find(({ name, always }) => always && !ran.includes(name))
        if (missed !== undefined) throw new Error(`${method} ${url} ran ${ran}, and is listed as ${JSON.stringify(row)}`)
        for (const { always } of row.interceptors) counts[always ? 'always' : 'sometimes']++
        if (ran.length === 0) counts.open++
      }
    }
  }), runs(60))
  t.ok(Object.values(counts).every(count => count > 100), JSON.stringify(counts))
})
