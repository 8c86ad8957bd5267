import t from 'tap'
import { setUp } from '../helpers/app'
import { rawRequest } from '../helpers/clients'
import { ALL_SETTINGS, PLACEMENTS } from '../helpers/router-settings'
import { has } from '../helpers/versions'

const deny = { preHandle: (_, reply) => reply.code(401).send() }

/** Ways to spell a path such as `/admin/x`. */
const SPELLINGS = [
  path => path,
  path => path.toUpperCase(),
  path => path.replace('a', '%61'),
  path => path.replace('a', '%41'),
  path => path.replace('a', '%2561'),
  path => `${path}/`,
  path => `${path}//`,
  path => `/${path}`,
  path => path.replaceAll('/', '//'),
  path => `${path};v=1`,
  path => `${path};/../../public/a`,
  path => `${path}?next=/public/a`,
  path => `${path}?/../../public/a`,
  path => `${path}#/../../public/a`,
  path => `${path}%0A`,
  path => `${path}%00`,
  path => `${path}/..`,
  path => `${path}/../../public/a`,
  path => `${path}%2F..%2F..%2Fpublic%2Fa`,
  path => path.replace(/[^/]+$/, ''),
  path => path.replace(/[^/]+$/, '..'),
  path => path.replace(/[^/]+$/, '.hidden'),
  path => `http://localhost${path}`,
  path => `HTTPS://public:80${path}?a`,
  path => `http://localhost?${path}`,
  path => `*${path.slice(1)}`
]
const PATHS = ['/admin/static', '/admin/users/7', '/admin/orders/7', '/admin/files/a/b', '/admin/missing']

for (const [placement, optionsFor] of Object.entries(PLACEMENTS)) {
  for (const settings of ALL_SETTINGS) {
    t.test(`no spelling passes a guard: ${placement} ${JSON.stringify(settings)}`, async t => {
      for (const mapping of [{ include: '/admin/**' }, { exclude: ['/', '/public/**'] }]) {
        // The guard only marks the request, so that the router shows where each spelling leads.
        const mark = { ...mapping, preHandle: request => (request.guarded = true) }
        const { app } = await setUp(t, () => [mark], { server: optionsFor(settings) })
        const served = new Set()
        const slipped = []
        const handler = async request => {
          served.add(request.routeOptions.url)
          if (!request.guarded) slipped.push(request.url)
          return 'secret'
        }
        app.register(async admin => {
          for (const url of ['/static', '/users/:id', '/orders/:id(^\\d+$)', '/files/*']) admin.get(url, handler)
          admin.setNotFoundHandler(handler)
        }, { prefix: '/admin' })

        await rawRequest(app, '/')
        await Promise.all(PATHS.flatMap(path => SPELLINGS.map(spell => rawRequest(app, spell(path)))))
        t.strictSame(slipped, [])
        t.equal(served.size, PATHS.length, 'every kind of route was reached')
      }
    })
  }

  t.test(`an exclude follows each setting, and only where it is on: ${placement}`, async t => {
    for (const [key, value, target] of [
      ['caseSensitive', false, '/OPEN/a'],
      ['ignoreTrailingSlash', true, '/open/a/'],
      ['ignoreDuplicateSlashes', true, '//open//a'],
      ['useSemicolonDelimiter', true, '/open/a;v=1']
    ]) {
      for (const on of [true, false]) {
        const { app, trace } = await setUp(t, () => [{ ...deny, exclude: '/open/a' }], { server: optionsFor({ [key]: on ? value : !value }) })
        app.get('/*', trace.handler())
        t.equal((await rawRequest(app, target)).status, on ? 200 : 401, `${key} ${on}`)
      }
    }
  })
}

t.test('an interceptor runs if it would under either reading of a path', async t => {
  for (const [mapping, route, guarded, open] of [
    [
      { exclude: '/public/**' },
      '/*',
      '/public/../a /public/%2e%2E/a /public/..%2Fa /public/..\\a /public/x\\y/../../a /a/../public/b /public%2Fa',
      '/public/a /public/./a /public//a /public/a/../b /%70ublic/a'
    ],
    [{ exclude: '/docs' }, '/docs/:id', '/docs/ /docs/. /docs/%2F', '/docs'],
    [{ exclude: '/' }, '/:page', '/ /a', ''],
    [{ exclude: '/' }, '/:lang?', '/en', '/'],
    [{ exclude: '/docs/' }, '/*', '/docs /docs//', '/docs/'],
    [
      { include: '/files/private/**' },
      '/files/*',
      '/files/private%2Fa /files/private%5ca /files/private\\a /files/x/../private/a /files//private/a /files/./private /files/private/../a',
      '/files/privateer /files/private%252Fa'
    ],
    [{ include: '/files/*' }, '/files/:name', '/files/a%2Fb /files/.. /files/', '/files'],
    [{ include: '/files/{name:[^/]+}' }, '/files/:name', '/files/a%2Fb', '/files'],
    [{ exclude: '/a' }, '/*', 'http://localhost http://localhost?/a', 'http://localhost/a'],
    [{ include: '/' }, '/', '/ * http://localhost http://localhost?a', '/a']
  ]) {
    const { app, trace } = await setUp(t, () => [{ ...deny, ...mapping }])
    app.get(route, trace.handler())
    for (const target of guarded.split(' ')) t.equal((await rawRequest(app, target)).status, 401, `${JSON.stringify(mapping)} guards ${target}`)
    for (const target of open.split(' ').filter(Boolean)) {
      t.match((await rawRequest(app, target)).status, /200|404/, `${JSON.stringify(mapping)} leaves ${target}`)
    }
  }
})

if (has.routerOptions) {
  t.test('where the top level and routerOptions disagree, a guard runs under either', async t => {
    const server = { useSemicolonDelimiter: true, routerOptions: { useSemicolonDelimiter: false } }
    for (const mapping of [{ include: '/a' }, { exclude: '/a' }]) {
      const { app, trace } = await setUp(t, () => [{ ...deny, ...mapping }], { server })
      app.get('/*', trace.handler())
      t.equal((await rawRequest(app, '/a;v=1')).status, 401)
    }
  })
}

t.test('a malformed URL that a hook put in place is still matched', async t => {
  const before = app => { app.addHook('onRequest', async request => { request.raw.url += '%' }) }
  const { app, trace } = await setUp(t, () => [{ ...deny, include: '/admin/*%' }], { before })
  app.get('/admin/:id', trace.handler())
  t.equal((await rawRequest(app, '/admin/1')).status, 401)
})

t.test('a URL that a hook moved out of the prefix is not excluded by its patterns', async t => {
  const before = app => { app.addHook('onRequest', async request => { request.raw.url = '/elsewhere/open' }) }
  const { app, trace } = await setUp(t, () => [], { before })
  app.register(async scope => {
    scope.addInterceptor({ ...deny, exclude: '/open' })
    scope.setNotFoundHandler(trace.handler())
  }, { prefix: '/admin' })
  t.equal((await rawRequest(app, '/admin/a')).status, 401)
})

t.test('a 15 kB path gets its answer from patterns that make a backtracking matcher stall', async t => {
  const { app, trace } = await setUp(t, () => [{ ...deny, include: ['/**/a/**/a/**/a/**/a/**/b', '/*-*-*-*-*.js'] }])
  app.get('/*', trace.handler())
  for (const [target, status] of [
    ['/a'.repeat(7500), 200],
    [`${'/a'.repeat(7500)}/b`, 401],
    [`/${'-'.repeat(15000)}`, 200],
    [`/${'-'.repeat(15000)}.js`, 401]
  ]) {
    t.equal((await rawRequest(app, target)).status, status)
  }
})
