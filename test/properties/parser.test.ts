import fc from 'fast-check'
import Fastify from 'fastify'
import t from 'tap'
import interceptorsPlugin from '../../lib'
import { runs } from '../helpers/arbitraries'

const syntax = fc.string({ unit: fc.constantFrom(...'/*?{}[]():,|\\!@+.^$- ab1é😀\n', '**', '{id}', '{id:', '..', '[[:alpha:]]', 'GET '), maxLength: 12 })
const source = fc.oneof(fc.string({ unit: 'binary' }), syntax, { weight: 6, arbitrary: syntax.map(text => `/${text}`) })

t.test('any string gives a matcher or a coded error', async t => {
  const counts = { matchers: 0, errors: 0 }
  await fc.assert(fc.asyncProperty(fc.array(
    source,
    { minLength: 50, maxLength: 50 }
  ), fc.constantFrom('include', 'exclude'), fc.boolean(), async (patterns, role, caseSensitive) => {
    const app = Fastify({ caseSensitive })
    await app.register(interceptorsPlugin, { patternCheck: 'off' })
    for (const pattern of patterns) {
      try {
        app.addInterceptor({ [role]: pattern, preHandle: () => true })
        counts.matchers++
      } catch (error) {
        if (error.code !== 'FST_INTERCEPTORS_INVALID_PATTERN') throw error
        counts.errors++
      }
    }
    app.get('/*', () => 'ok')
    for (const url of ['/', '/a', '/ab/1.%C3%A9/']) if ((await app.inject(url)).statusCode !== 200) throw new Error(`matching ${url} failed`)
  }), runs(100))
  t.ok(counts.matchers > 500 && counts.errors > 500, JSON.stringify(counts))
})

t.test('stars match as a backtracking regular expression does', async t => {
  const text = units => fc.string({ unit: fc.constantFrom(...units), minLength: 1, maxLength: 7 })
  let matched = 0
  await fc.assert(fc.asyncProperty(fc.array(
    text([...'ab-?**', '[ab]', '{a,ab}']),
    { minLength: 20, maxLength: 20 }
  ), fc.array(text('ab-'), { minLength: 10 }), async (globs, names) => {
    const app = Fastify()
    await app.register(interceptorsPlugin, { patternCheck: 'off', interceptors: globs.map(glob => ({ include: `/${glob}`, preHandle: () => true })) })
    const expressions = globs.map(glob => new RegExp(`^${glob.replaceAll('?', '.').replaceAll('*', '.*').replaceAll('{a,ab}', '(a|ab)')}$`))
    for (const name of names) {
      app.explainInterceptors('GET', `/${name}`).interceptors.forEach(({ runs }, index) => {
        if (runs !== expressions[index].test(name)) throw new Error(`${globs[index]} on ${name}: ${runs}`)
        if (runs) matched++
      })
    }
  }), runs(40))
  t.ok(matched > 200, `${matched} matches`)
})
