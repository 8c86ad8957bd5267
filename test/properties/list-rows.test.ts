import { join } from 'node:path'
import fastifyStatic from '@fastify/static'
import fc from 'fast-check'
import Fastify from 'fastify'
import t from 'tap'
import interceptorsPlugin from '../../lib'
import { requireRole } from '../../lib/stock'
import { runs, serverOptions } from '../helpers/arbitraries'

// Each route has an id in its config, so a request says itself which row has served it.

const PATTERNS = ['/', '/*', '/**', '/a', '/a/', '/a/*', '/a/*/', '/*/', '/*/a', '/a/**', '/v1/a/b', '/v1/**']
const patterns = fc.array(fc.constantFrom(...PATTERNS), { maxLength: 2 })
const mappings = fc.array(fc.record({ include: patterns, exclude: patterns }, { requiredKeys: [] }), { minLength: 3, maxLength: 3 })
const route = fc.record({
  url: fc.constantFrom('', '/', '/', '/a', '/a/', '/:p', '/a/:p', '/a/:p/', '/:p/a', '/*', '/a/*', '/a*', '/a/:p?', '/a::b', 'files'),
  method: fc.constantFrom('GET', 'GET', 'GET', 'HEAD'),
  host: fc.constantFrom(undefined, undefined, 'a.test'),
  roles: fc.constantFrom(undefined, ['admin'])
})
const routes = fc.array(route, { maxLength: 3 })
const scope = fc.record({ prefix: fc.constantFrom('', '/a', '/a/', '/:t', '/:t/a/'), isMoved: fc.constantFrom(false, false, true), mappings, routes })
const scene = fc.record({ options: serverOptions, outside: routes, early: routes, mappings, scopes: fc.array(scope, { minLength: 2, maxLength: 2 }) })

async function start ({ options, outside, early, mappings, scopes }) {
  const app = Fastify({ ...options, rewriteUrl: request => request.headers['x-target'] })
  const note = (request, name) => (request.ran ??= []).push(name) > 0
  const spies = (given, label) => given.map((fields, index) => ({ ...fields, name: label + index, preHandle: request => note(request, label + index) }))
  // One object serves every route.
  const config = { id: 0 }
  let isHalfDeclared = false
  function declare (instance, given) {
    for (const { url, method, host, roles } of given) {
      Object.assign(config, { id: config.id + 1, roles })
      if (url === 'files') continue
      try {
        instance.route({ method, url, config, constraints: host && { host }, handler: () => 'ok' })
      } catch {
        // The router refuses some routes beside one another. It may by then have one half of an optional route.
        isHalfDeclared ||= url.endsWith('?')
      }
    }
    if (given.some(({ url }) => url === 'files')) instance.register(fastifyStatic, { root: join(__dirname, '../fixtures/public'), decorateReply: false })
  }
  app.addHook('onSend', async ({ routeOptions, is404, ran = [] }, reply) => {
    if (!is404) reply.header('x-served', JSON.stringify({ id: routeOptions.config.id, ran }))
  })
  declare(app, outside)
  let guarded
  app.register(async instance => {
    guarded = instance
    declare(instance, early)
    await instance.register(interceptorsPlugin, {
      patternCheck: 'off',
      interceptors: [
        ...spies(mappings, 'outer'),
        ...spies([{ whenRoute: ({ constraints }) => constraints?.host === 'a.test' }], 'host'),
        requireRole({ rolesOf: request => note(request, 'requireRole') && ['admin'], roles: route => route?.config.roles })
      ]
    })
    for (const [index, { prefix, isMoved, mappings, routes }] of scopes.entries()) {
      instance.register(async inner => {
        if (isMoved) inner.addHook('onRoute', route => { route.url = `/v1${route.url}` })
        for (const spy of spies(mappings, `inner${index}-`)) inner.addInterceptor(spy)
        declare(inner, routes)
      }, { prefix })
    }
  })
  await app.ready().catch(error => {
    fc.pre(!/already declared/.test(error.message))
    throw error
  })
  fc.pre(!isHalfDeclared)
  return { app, rows: guarded.listInterceptors({ config: true }) }
}

const urlsOf = ({ url }) => ['b', '', '.', 'a%2Fb'].map(value => url.replace(/(?<!:):\w\??|\*/g, value).replace('::', ':'))

t.test('each row is served, each request has a row, and what the row says always runs does', async t => {
  const counts = { always: 0, missing: 0 }
  await fc.assert(fc.asyncProperty(scene, async given => {
    const { app, rows } = await start(given)
    const keys = rows.map(({ method, url, constraints }) => JSON.stringify([method, url, constraints]))
    if (new Set(keys).size < keys.length) throw new Error(`a row stands twice: ${keys}`)
    for (const { method, url, constraints } of rows) {
      const path = url.replace(/\?$/, '')
      const spellings = [path, path.replace(/\/+/g, '/')].flatMap(each => [each, each.replace(/(?<=.)\/$/, '')])
      if (!spellings.some(url => app.hasRoute({ method, url, constraints }))) throw new Error(`${method} ${url} is listed, and is no route`)
    }

    const hosts = rows.some(row => row.constraints) ? ['a.test', 'b.test'] : ['b.test']
    for (const url of new Set([...rows.flatMap(urlsOf), '/a'].flatMap(each => [each, `${each}/`]))) {
      for (const [method, host] of hosts.flatMap(host => [['GET', host], ['HEAD', host]])) {
        const { headers } = await app.inject({ method, url: '/', headers: { host, 'x-target': url } })
        if (headers['x-served'] === undefined) continue
        const { id, ran } = JSON.parse(headers['x-served'])
        const own = rows.filter(row => row.method === method && row.config.id === id)
        // Static files have no id, and the twin of a moved '/' stays behind, so several rows may have served it.
        if (!own.some(row => row.interceptors.every(({ name, always }) => !always || ran.includes(name)))) {
          throw new Error(`${method} ${host}${url} ran ${ran}, and is listed as ${JSON.stringify(own)}`)
        }
        for (const { name, always } of own[0].interceptors) counts[always ? 'always' : 'missing'] += Number(always || !ran.includes(name))
      }
    }
  }), runs(30))
  t.ok(counts.always > 500 && counts.missing > 100, JSON.stringify(counts))
})
