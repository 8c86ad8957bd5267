import { runInNewContext } from 'node:vm'
import t from 'tap'
import { chainOf, setUp } from '../helpers/app'
import { rawRequest } from '../helpers/clients'

// A pattern matches what its author wrote, or patternCheck reports it.

/** Pattern, paths that it matches, paths that it does not. */
const MATCHED = [
  ['/users/{me,:id}', '/users/me /users/7', '/users /users/7/x'],
  ['/users/{me,{id:[0-9]+}}', '/users/me /users/7', '/users/x'],
  ['/users/(me|{id:\\d+})', '/users/me /users/7', '/users/x'],
  ['/users/@(me|:id(\\d+))', '/users/me /users/7', '/users/x'],
  ['/v?(:n(\\d))x', '/vx /v1x', '/vax'],
  ['/users/(me|\\d+)', '/users/me /users/77', '/users/d'],
  ['/{:id(x),[0-9]+}', '/x /77', '/a'],
  ['/(?:a|b)', '/a /b', '/c'],
  ['/{a,b{c,d}}', '/a /bc /bd', '/b'],
  ['/!(login).html', '/login2.html /a.html /.html', '/login.html /a.css'],
  ['/x!(a|b)-*', '/xab-1 /xc-', '/xa-1 /xb-'],
  ['/*-*.!(js)', '/a-b.json /a-b.css', '/a-b.js'],
  ['/!(a).{ext}', '/ab.x', '/a.x'],
  ['/[!a]', '/😀 /b', '/a /😀😀'],
  ['/[😀-😎]', '/😀 /😎', '/a'],
  ['/{x:.}', '/😀', '/😀😀'],
  ['/:x(.{2})', '/😀😀', '/😀'],
  ['/{x:[😀-😎]+}', '/😀😎', '/a'],
  ['/{?,ab}', '/😀 /ab', '/😀😀'],
  ['/*(a|😀)', '/a😀a', '/b'],
  ['/{x:\\A\\d+\\z}', '/12', '/A12z /a'],
  ['/v{x:^a$|\\Ab\\Z}', '/va /vb', '/vc'],
  ['/{x:(?!admin\\z).+}', '/admins', '/admin'],
  ['/{x:\\pL+}', '/café', '/pL1 /1'],
  ['/{x:\\Qa.b\\E+}', '/a.bb', '/axb'],
  ['/{x:\\x{1F600}\\0101}', '/😀A', '/x'],
  ['/{x:\\S+}', '/a\u00a0b', '/a\tb'],
  ['/{x:[\\h\\e]}', '/\t /\u00a0 /\x1b', '/h /e'],
  ['/{x:[\\w-.]+\\-\\_]}', '/a-.-_]', '/+-_]'],
  ['/{x:(a|b)\\1}', '/aa', '/ab'],
  ['/:x([a&&[])', '/& /[', '/b'],
  [runInNewContext('/^\\/realm$/'), '/realm', '/other']
]

const encode = path => path.split('/').map(encodeURIComponent).join('/')

for (const [pattern, matched, unmatched] of MATCHED) {
  t.test(`${pattern} matches as written`, async t => {
    const { app, trace } = await setUp(
      t,
      trace => [trace.spy('included', { include: pattern }), trace.spy('not excluded', { exclude: pattern })],
      { patternCheck: 'error' }
    )
    app.get('/*', trace.handler())
    for (const path of matched.split(' ')) t.strictSame(await chainOf(app, trace, encode(path)), ['included'], `matches ${path}`)
    for (const path of unmatched.split(' ')) t.strictSame(await chainOf(app, trace, encode(path)), ['not excluded'], `misses ${path}`)
  })
}

/** Pattern, its report, and targets for which an interceptor runs, whether the pattern includes or excludes. */
const REPORTED = [
  ['/{x:[a-z&&[^b]]+}', '(?:(?!b)[a-z])', '/a /b'],
  ['/{x:[a[0-9]]}', '[a0-9]', '/a /1'],
  ['/{x:[]a]}', '\\]', '/a'],
  ['/{me,{x:\\R}}', '\\R, which JavaScript lacks', '/me /%0A'],
  ['/{x:\\R}', '\\R, which JavaScript lacks', '/R /%0A'],
  ['/{x:\\p{Alpha}+}', 'ASCII in Java', '/a /%C3%A9'],
  ['/{a,b}{x:\\p{L}\\1}', 'not valid for Unicode', '/axa'],
  ['/{x:(?=a)*a}', 'not valid for Unicode', '/a'],
  ['/{x:[a-z}-{y:[0-9]+}', 'cannot be compiled', '/a-1 /a'],
  ['/{x:[a}?', 'cannot be compiled', '/ab'],
  ['/{x:(a}{y:b)}', 'cannot be compiled', '/ab'],
  ['/{x:(?<m>a)}{y:(?<n>b)\\k<m>}', 'cannot be compiled', '/aba'],
  ['/*{x:(a)\\1}', '\\k<name>', '/aa'],
  ['/{me,id:[0-9]+}', '{me,{id:[0-9]+}}', '/me /7'],
  ['/{a,!(b)}', 'inside a list', '/a /c'],
  ['/{a,b(}', 'has the list', '/a'],
  ['/!(a)-{x:(?<n>b)}', 'named group after', '/c-b'],
  ['/!(a)-{c,{x:(?<n>b)}}', 'named group after', '/c-b /c-c'],
  ['/!(a)}', 'after a negation', '/b'],
  ['/+(a|aa)', 'repeated glob', '/aaa'],
  ['/+(:id)', 'repeated glob', '/7'],
  ['/public/***', "Did you mean '/public/**'?", '/public /public/a/b'],
  ['/public//a', "Did you mean '/public/a'?", '/public/a /public//a'],
  ['/admin/:rest*', "Did you mean '/admin/**'?", '/admin/a/b'],
  ['/admin/(.*)', "Did you mean '/admin/**'?", '/admin/a/b'],
  ['/admin/{a,**}', "Did you mean '/admin/**'?", '/admin/b/c'],
  ['/:lang?/about', "Did you mean '/**/about'?", '/about'],
  ['/search?q=*', "Did you mean '/search'?", '/search?q=1'],
  ['/caf%C3%A9/%2A', "Did you mean '/café/\\\\*'?", '/caf%C3%A9/*']
]

for (const [pattern, report, targets] of REPORTED) {
  t.test(`${pattern} is reported, and errs toward running`, async t => {
    for (const role of ['include', 'exclude']) {
      const guard = () => [{ [role]: pattern, preHandle: () => false }]
      const strict = (await setUp(t, guard, { patternCheck: 'error' })).app.get('/*', () => 'ok')
      await t.rejects(strict.ready(), { code: 'FST_INTERCEPTORS_PATTERN_CHECK', message: report })
      const lenient = (await setUp(t, guard)).app.get('/*', () => 'ok')
      for (const target of targets.split(' ')) t.equal((await rawRequest(lenient, target)).status, 403, `${role} ${target}`)
    }
  })
}

t.test('what only looks like a slip is not reported', async t => {
  const include = ['/{x:a//b|%20}', '/100%zz', '/a%FF', '/[%20]', '/a?b', '/:x(a?b=c)']
  await t.resolves((await setUp(t, () => [{ include, preHandle: () => true }], { patternCheck: 'error' })).app.get('/*', () => 'ok').ready())
})

t.test("an interceptor of another realm is checked like one of this realm's", async t => {
  const foreign = runInNewContext('({ preHandle: () => true, excludes: /a/ })')
  await t.rejects(setUp(t, () => [foreign]), { code: 'FST_INTERCEPTORS_UNKNOWN_KEY' })
})
