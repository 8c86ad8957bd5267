import { posix } from 'node:path'
import fc from 'fast-check'
import Fastify from 'fastify'
import t from 'tap'
import interceptorsPlugin from '../../lib'
import { runs, serverOptions } from '../helpers/arbitraries'
import { rawRequest } from '../helpers/clients'

// The oracle shares no code with the plugin. It builds a plain URL from the parameters that the handler got, and sends that too.

/** A prefix and a route. */
const ROUTES = [
  ['', '/files/*'], ['', '/files*'], ['/files', '*'], ['', '/:a/files/*'], ['/:a', '/files*'], ['', '/:a/:b/*'], ['', '/files/:a/'],
  ['', '/files/:a/:b'], ['/:a/files', '/'], ['/:a/files/', '/'], ['/:a', '/files/:b/'], ['', '/files/v:a'], ['', '/:a/:b.txt'], ['', '/files/:a-:b']
]

const INCLUDES = [
  '/files/private/**', '/*/files/private/**', '/files/*', '/*/files', '/*/files/*', '/files/*/private', '/*/private/a/**', '/*/*/private/**',
  '/filesprivate/**', '/files/vprivate', '/*/private.txt', '/files/*-private', '/{a:[^/]+}/files/private/**',
  /^\/[^/]+\/files\/private(\/|$)/, /^\/files\/[^/]+\/?$/, /^\/[^/]+\/files\/?$/, /^\/files\/private\/$/,
  path => path.split('/')[3] === 'private'
]
const mapping = fc.oneof(
  { weight: 4, arbitrary: fc.record({ include: fc.constantFrom(...INCLUDES) }) },
  fc.record({ include: fc.constantFrom(...INCLUDES), exclude: fc.constantFrom('/files/a', '/*/files/private/a', '/**/a') }),
  fc.record({ exclude: fc.constantFrom('/files/a/**', '/*/files/a/**', '/*/a/**') })
)

const piece = fc.constantFrom('private', 'private', 'private', 'a', '', '.', '..', '%2e%2E', '%70rivate')
const valueOf = separators => fc.tuple(piece, fc.array(fc.tuple(fc.constantFrom(...separators), piece), { maxLength: 3 })).map(parts => parts.flat(2).join(''))
const values = fc.record({
  a: valueOf(['%2F', '%2f', '%5C']),
  b: valueOf(['%2F', '%2f', '%5C']),
  '*': valueOf(['/', '/', '/', '%2F', '\\']),
  tail: fc.constantFrom('', '', '/')
})

const fill = (route, params) => route.replace(/:(\w)|\*/g, (_, name = '*') => params[name])
const isPlain = value => /^\w+$/.test(value)

/** The plain URLs that mean the same to some handler, which resolves any of its parameters and ignores what else is odd. */
function plainUrlsOf (route, params, mayIgnore) {
  const meanings = Object.entries(params).reduce((all, [name, value]) => {
    const resolved = [value, value.replaceAll('\\', '/')].map(each => posix.normalize(`/${each}`).replace(/^\/|\/$/g, ''))
    const options = name === '*'
      ? resolved.filter(path => path.split('/').every(isPlain)).map(path => route.endsWith('/*') ? path : `/${path}`)
      : [...resolved.filter(isPlain), ...mayIgnore && !isPlain(value) ? ['other'] : []]
    return all.flatMap(others => options.map(option => ({ ...others, [name]: option })))
  }, [{}])
  return new Set(meanings.map(each => fill(route, each)))
}

t.test('a URL is refused whenever a plain URL that means the same to the handler is', async t => {
  const counts = { refused: 0, open: 0 }
  const scene = [
    serverOptions,
    fc.constantFrom(...ROUTES),
    fc.array(mapping, { minLength: 8, maxLength: 8 }),
    fc.constantFrom('', '', '/v1'),
    fc.array(values, { minLength: 10, maxLength: 10 })
  ]
  await fc.assert(fc.asyncProperty(...scene, async (options, [prefix, url], mappings, movedTo, requests) => {
    // An onRoute hook does not move the twin of a scope's '/'.
    fc.pre(movedTo === '' || url !== '/')
    const app = Fastify({ ...options, exposeHeadRoutes: false })
    app.addHook('onRoute', route => { route.url = movedTo + route.url })
    const below = pattern => typeof pattern === 'string' ? movedTo + pattern : pattern
    const interceptors = mappings.map(({ include, exclude }, index) =>
      ({ include: below(include), exclude: below(exclude), preHandle: request => (request.guards ??= []).push(index) > 0 }))
    await app.register(interceptorsPlugin, { patternCheck: 'off', interceptors })
    app.register(async scope => { scope.get(url, ({ params, guards = [] }) => ({ params, guards })) }, { prefix })
    const route = movedTo + prefix + (url === '/' ? '' : url)
    const ask = async target => JSON.parse((await rawRequest(app, target)).body)
    try {
      for (const given of requests) {
        const target = fill(route, given) + given.tail
        const odd = await ask(target)
        if (odd.params === undefined) continue
        for (const [index, { exclude }] of mappings.entries()) {
          // An exclude may name the odd value itself.
          for (const plain of plainUrlsOf(route, odd.params, exclude === undefined)) {
            const isRefused = (await (ask[plain] ??= ask(plain))).guards.includes(index)
            // On `/files*`, the URL `/filesa` is plain too, so an exclude that matches it opens it.
            const isExcludedAsSent = exclude !== undefined && /\/files(\w|%70)/.test(target)
            if (isRefused && !odd.guards.includes(index) && !isExcludedAsSent) throw new Error(`${target} is open, and ${plain} is not: mapping ${index}`)
            counts[odd.guards.includes(index) ? 'refused' : 'open']++
          }
        }
      }
    } finally {
      await app.close()
    }
  }), runs(100))
  t.ok(counts.refused > 400 && counts.open > 400, JSON.stringify(counts))
})
