import fc from 'fast-check'
import { ALL_SETTINGS, PLACEMENTS } from './router-settings'

/** `SEED` and `RUNS` (a factor) search further than the suite does. */
export const runs = count => ({ seed: Number(process.env.SEED ?? 1), numRuns: count * Number(process.env.RUNS ?? 1) })

export const serverOptions = fc.tuple(fc.constantFrom(...Object.values(PLACEMENTS)), fc.constantFrom(...ALL_SETTINGS))
  .map(([place, settings]) => place(settings))

const pathOf = (segments, maxLength) => fc.array(fc.constantFrom(...segments), { maxLength }).map(each => `/${each.join('/')}`)

export const pattern = fc.tuple(
  fc.constantFrom('', '', '', '', 'GET ', 'POST '),
  pathOf(['a', 'a', 'b', 'B', '1', '*', '**', '**', '{id}', '{id:[0-9]+}', '?', 'a*', '{a,1}'], 3),
  fc.constantFrom('', '', '', '', '', '/')
).map(parts => parts.join(''))

export const mapping = fc.record({
  include: fc.array(pattern, { maxLength: 2 }),
  exclude: fc.array(fc.oneof({ weight: 8, arbitrary: pattern }, fc.constant(/b$/)), { maxLength: 2 }),
  methods: fc.constantFrom([], [], ['GET'], ['POST']),
  order: fc.integer({ min: 0, max: 2 }),
  hook: fc.constantFrom('preHandler', 'onRequest'),
  notFound: fc.boolean()
}, { requiredKeys: [] })

export const route = fc.tuple(pathOf(['a', 'a', 'b', 'B', '1', ':p', ':p', ':n(^\\d+$)', 'a:s'], 3), fc.constantFrom('', '', '', '/', '/*', '*', '/:o?'))
  .map(([path, tail]) => `${path}${tail}`.replace(/^\/\//, '/'))

const PLAIN = ['a', 'b', 'B', '1', 'ab', '%61']
export const plainTarget = pathOf(PLAIN, 4)

/** A request's target, with all that makes a path ambiguous. */
export const target = fc.oneof(plainTarget, fc.tuple(
  fc.constantFrom('', '', '', 'http://host'),
  pathOf([...PLAIN, ...PLAIN, '', '.', '..', '%2e%2e', 'a%2Fb', 'a\\b', 'a;b', 'a%0A', '%2561'], 4),
  fc.constantFrom('', '', '/', '?a=/b', '#/a', ';/b')
).map(parts => parts.join('')))
