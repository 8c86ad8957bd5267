import { posix } from 'node:path'
import t from 'tap'
import { bothWays, setUp } from '../helpers/app'
import { rawRequest } from '../helpers/clients'

const deny = { name: 'guard', preHandle: (_, reply) => reply.code(401).send() }
const many = '/a%2Fb'.repeat(6)

/** A mapping, a prefix, a route, the URLs that are guarded, and those that stay open. */
const CASES = [
  [{ include: '/orgs/:org/settings' }, '/orgs/:org/settings', '/', '/orgs/a%2Fb/settings/ /orgs/./settings/ /orgs//settings/', ''],
  [{ include: '/users/*' }, '', '/users/:id/', '/users/a%2Fb/ /users// /users/../', ''],
  [{ include: '/users/*', exclude: '/users/me' }, '', '/users/:id/', '/users/a%2F..%2Fme/', '/users/me/'],
  [{ include: '/users/**', exclude: '/users/' }, '', '/users/:id', '/users/.', '/users/'],
  [{ include: /^\/users\/[^/]+$/ }, '', '/users/:id', '/users/ /users/a%2Fb', ''],
  [{ include: '/*/files/private/**' }, '', '/:lang/files/*', '//files//private/a.txt /a%2Fb/files/private%2Fa.txt /../files/../private', '/a%2Fb/files/./b/'],
  [{ include: /^\/[^/]+\/files\/private\// }, '', '/:lang/files/*', '//files//private/a.txt /a%2Fb/files/./private/a', '//files/public/a'],
  [{ include: '/files/private/**' }, '', '/files/*', '/files/../private/a.txt /files/..\\private/a', '/files/../public/a'],
  [{ include: '/files/private/**' }, '', '/files*', '/files../private/a /files./private/a /filesprivate/a', '/files/public/a /filespublic/a /files'],
  [{ include: '/files-private/**' }, '', '/files-*', '/files-/private/a /files-./private/a', '/files-public/a'],
  [{ exclude: '/files/public/**' }, '', '/files*', '/files/public/../a', '/files/public/./a'],
  [{ include: '/*/b' }, '/:p/b/', '/', '//b// /a%2Fb/b//', ''],
  [{ include: '/img/v1-secret.png' }, '', '/img/v:n(^\\d+)-:name.png', '/img/v1-..%2Fsecret%2F.png', '/img/v1-..%2Fopen.png'],
  [{ include: '/*/*/*/*/*/*/private' }, '', '/:a/:b/:c/:d/:e/:f/:g', `${many}/.%2Fprivate`, '/a/b/c/d/e/a%2Fb/open'],
  [{ include: '/other/**' }, '', '/a/:a/:b/:c/:d/:e/:f', '', `/a${many}`]
]

bothWays(t, 'a URL is guarded if it means the same to the handler as one that is', async (t, awaited) => {
  for (const [mapping, prefix, url, guarded, open] of CASES) {
    const { app, trace } = await setUp(t, () => [{ ...deny, ...mapping }], { awaited })
    app.register(async scope => { scope.get(url, trace.handler()) }, { prefix })
    for (const [targets, status] of [[guarded, 401], [open, 200]]) {
      for (const target of targets.split(' ').filter(Boolean)) {
        t.equal((await rawRequest(app, target)).status, status, `${target} on ${prefix}${url}`)
        t.equal(app.explainInterceptors('GET', target).interceptors[0].runs, status === 401)
      }
    }
  }
})

t.test("a scope's not-found handler has what follows the prefix as its parameter", async t => {
  const { app } = await setUp(t, () => [{ ...deny, include: '/files/private/**' }])
  app.register(async files => { files.setNotFoundHandler(({ params }) => posix.normalize(`/${params['*']}`)) }, { prefix: '/files' })
  t.equal((await rawRequest(app, '/files/../private/a')).status, 401)
  t.equal((await rawRequest(app, '/files/../public/a')).body, '/public/a')
})

t.test('a route with empty segments is read as the router reads it under ignoreDuplicateSlashes', async t => {
  const { app, trace } = await setUp(t, () => [{ ...deny, include: '/a/*/private' }], { server: { ignoreDuplicateSlashes: true } })
  app.get('/a//:lang/*', trace.handler())
  t.equal((await rawRequest(app, '/a/b%2Fc/../private')).status, 401)
})
