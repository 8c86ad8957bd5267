import t from 'tap'
import { chainOf, setUp } from '../helpers/app'

/** Pattern, paths that it matches, paths that it does not. */
const CASES = [
  ['/a?c', '/abc /a%C3%A9c /a%F0%9F%98%80c /a%0Ac', '/ac /abbc /a/c'],
  ['/a/*', '/a/b /a/.hidden /a/b%0Ac /a/', '/a /a/b/c'],
  ['/*', '/ /a', '/a/b'],
  ['/a/*.js', '/a/b.js /a/.js /a/.b.js /a/b%0A.js', '/a/b.json /a/b/c.js /a/bxjs'],
  ['/*-*-*.js', '/a-b-c.js /--.js /a-b-c-d.js', '/a-b.js /a-b-c.css'],
  ['/a**b', '/ab /axb', '/a/b'],
  ['/a/**', '/a /a/ /a/b/c /a/.git/config /a/b%0Ac', '/ab /b/a'],
  ['/**/x', '/x /a/x /a/x/b/x', '/x/a /ax'],
  ['/a/**/b/**/c', '/a/b/c /a/x/b/y/z/c /a/b/b/c', '/a/c /a/b/c/d'],
  ['/users/{id}', '/users/1 /users/a.b', '/users /users/1/x'],
  ['/users/{id:[0-9]+}', '/users/12', '/users/a /users/1a /users/1%0A'],
  ['/users/{id:^\\d{2}$}', '/users/12', '/users/1 /users/123'],
  ['/{kind:cat|dog}s', '/cats /dogs', '/cat /hotdogs'],
  ['/{name:[^/]+}.txt', '/a.txt', '/a/b.txt'],
  ['/{word:\\p{L}+}', '/caf%C3%A9', '/12'],
  ['/*{digits:[0-9]+}*x', '/a12bx', '/abx'],
  ['/{name}.{ext}', '/a.b', '/ab'],
  ['/files/{*rest}', '/files /files/a /files/a/b', '/file'],
  ['/users/:id', '/users/1', '/users /users/1/x'],
  ['/users/:id?', '/users /users/1', '/users/1/x'],
  ['/users/:id(^\\d+$)', '/users/1', '/users/a'],
  ['/near/:lat-:lng', '/near/1-2', '/near/1'],
  ['/users::batch', '/users:batch', '/usersx'],
  ['/*.{css,js}', '/a.css /a.js /.js', '/a.png /a.cssjs'],
  ['/v[0-9]', '/v1', '/va /v12'],
  ['/v[^0-9]', '/va /v.', '/v1'],
  ['/v[!0-9]', '/va', '/v1'],
  ['/v[[:digit:]]', '/v1', '/va'],
  ['/v{1..3}', '/v1 /v3', '/v4'],
  ['/(a|b)', '/a /b', '/c /ab'],
  ['/@(a|b)x', '/ax', '/x'],
  ['/+(ab)', '/ab /abab', '/a'],
  ['/!(login)', '/admin /.env /loginx', '/login /a/b'],
  ['/a(1).txt', '/a(1).txt', '/a1.txt'],
  ['/a+b$c^d,e', '/a+b$c^d,e', '/aab$c^d,e'],
  ['/a\\*\\{b', '/a*%7Bb', '/ax%7Bb'],
  ['/café au lait', '/caf%C3%A9%20au%20lait', '/cafe'],
  ['/100%', '/100%25', '/100%2525'],
  ['/a/', '/a/ /a', '/a/b'],
  ['/a', '/a /a/ /a?b=/c', '/A /a/b /a;b'],
  [/^\/v\d+\/.+$/g, '/v1/a /v1/a /v2/a%0Ab', '/v/a /V1/a'],
  [path => path.endsWith('é'), '/caf%C3%A9 /caf%C3%A9?a', '/cafe']
]

for (const [include, matched, unmatched] of CASES) {
  t.test(String(include), async t => {
    const { app, trace } = await setUp(t, trace => [trace.spy('a', { include })])
    app.get('/*', trace.handler())
    for (const url of matched.split(' ')) t.strictSame(await chainOf(app, trace, url), ['a'], `matches ${url}`)
    for (const url of unmatched.split(' ')) t.strictSame(await chainOf(app, trace, url), [], `misses ${url}`)
  })
}

t.test('a colon inside a name is read so that the guard runs', async t => {
  const { app, trace } = await setUp(t, trace => [trace.spy('included', { include: '/users:batch' }), trace.spy('excluded', { exclude: '/users:batch' })])
  t.strictSame(await chainOf(app, trace, '/users:batch'), ['included'])
  t.strictSame(await chainOf(app, trace, '/users:delete'), ['included', 'excluded'])
})

t.test('every kind of pattern follows caseSensitive', async t => {
  const patterns = ['/Admin/**', '/A*N/x', '/{name:ADM.+}/x', '/{Admin,b}/x', /^\/Admin/, path => path === '/admin/x']
  const { app, trace } = await setUp(t, trace => patterns.map((include, index) => trace.spy(`p${index}`, { include })), { server: { caseSensitive: false } })
  t.equal((await chainOf(app, trace, '/aD%4DIN/X')).length, patterns.length)
})
