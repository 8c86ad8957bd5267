import fc from 'fast-check'
import Fastify from 'fastify'
import t from 'tap'
import interceptorsPlugin from '../../lib'
import { mapping, runs, serverOptions, target } from '../helpers/arbitraries'
import { has } from '../helpers/versions'

/** A segment of a route, and one that it serves. */
const SEGMENTS = [
  ['a', 'a'], ['a', 'a'], ['b', 'b'], ['B', 'B'], [':p', '1'], [':q', 'b'], ['::s', ':s'], ['a::', 'a:'],
  [':a(x|:y)', ':y'], [':n(^\\d+$)', '1'], [':m(\\d+)', '1'], [':f.:e', 'a.b'], ['1%', '1%25']
]
const route = fc.tuple(fc.array(fc.constantFrom(...SEGMENTS), { maxLength: 3 }), fc.constantFrom(['', ''], ['', ''], ['/', '/'], ['/*', '/a/b'], ['/:o?', '']))
  .map(([segments, tail]) => [0, 1].map(side => `/${segments.map(each => each[side]).join('/')}${tail[side]}`.replace(/^\/\//, '/')))

const scope = prefixes => fc.record({
  prefix: fc.constantFrom(...prefixes),
  awaited: fc.boolean(),
  notFound: fc.boolean(),
  mappings: fc.array(mapping, { minLength: 1, maxLength: 3 }),
  routes: fc.array(route, { minLength: 1, maxLength: 4 })
})
const scene = fc.record({
  options: serverOptions,
  outer: scope(['']),
  inner: scope(['/a', '/a/', '/B', '/:t', '/a/b']),
  targets: fc.array(target, { minLength: 10, maxLength: 10 })
})

async function start ({ options, outer, inner }) {
  const app = Fastify({ ...options, rewriteUrl: request => request.headers['x-target'] })
  const equip = async (instance, { awaited, notFound, mappings, routes }, label) => {
    const interceptors = mappings.map((fields, index) =>
      ({ ...fields, name: `${label}${index}`, preHandle (request) { return (request.chain ??= []).push(this.name) > 0 } }))
    const loading = instance.register(interceptorsPlugin, { patternCheck: 'off', interceptors })
    if (awaited) await loading
    const handler = request => ({ chain: request.chain ?? [], route: request.routeOptions.url })
    for (const [url] of routes) instance.post(url, handler)
    if (notFound || label === 'outer') instance.setNotFoundHandler(handler)
  }
  try {
    await equip(app, outer, 'outer')
    return await app.register(instance => equip(instance, inner, 'inner'), { prefix: inner.prefix }).ready()
  } catch (error) {
    // The router refuses some routes beside one another.
    fc.pre(error.code?.startsWith('FST_INTERCEPTORS') === true)
    throw error
  }
}

t.test('explainInterceptors and printInterceptors agree with real requests', async t => {
  const counts = { routed: 0, notFound: 0, printed: 0 }
  await fc.assert(fc.asyncProperty(scene, async given => {
    const app = await start(given)
    const blocks = app.printInterceptors().split(/^(?=[/*])/m).map(block => block.trim().split('\n'))
    const printed = new Map(blocks.map(([heading, ...lines]) => [heading.split(' ')[0], lines.map(line => line.slice(4))]))
    for (const url of printed.keys()) {
      if (!app.hasRoute({ method: 'POST', url: url.replace(/\?$/, '') })) throw new Error(`${url} is printed, and is no route`)
      counts.printed++
    }

    const prefix = given.inner.prefix.replace(':t', 't').replace(/\/$/, '')
    const served = [...given.outer.routes.map(([, path]) => path), ...given.inner.routes.map(([, path]) => prefix + path)]
    for (const url of [...served, ...served.map(path => `${path.toUpperCase()}/x/y`), ...given.targets]) {
      const response = await app.inject({ method: 'POST', url: '/', headers: { 'x-target': url } })
      const { chain, route } = response.json()
      if (chain === undefined) continue
      const explained = app.explainInterceptors('POST', url)
      if (!has.oneUrlForScopeRoot && route === `${explained.route}/`) continue
      const running = explained.interceptors.filter(each => each.runs).map(each => each.name)
      if (running.join() !== chain.join() || (explained.route === undefined) !== (route === undefined)) {
        throw new Error(`${url}: explained ${JSON.stringify(explained)}, ran ${response.body}`)
      }
      counts[route === undefined ? 'notFound' : 'routed']++
      if (route === undefined) continue

      // An ambiguous path may run more than is printed.
      const lines = printed.get(explained.route)
      const missed = lines.find(line => !/depends|no interceptors/.test(line) && !chain.includes(line.split(' ')[0]) && served.includes(url))
      const unlisted = /^(\/[\w:]+)+$/.test(url) ? chain.find(name => !lines.some(line => line.startsWith(name))) : undefined
      if (missed ?? unlisted) throw new Error(`${url}: ${explained.route} is printed with ${lines}, and ran ${chain}`)
    }
  }), runs(150))
  t.ok(Object.values(counts).every(count => count > 300), JSON.stringify(counts))
})
