import t from 'tap'
import { requireRole } from '../../lib/stock'
import { bothWays, send, setUp } from '../helpers/app'
import { STYLES } from '../helpers/styles'

const USERS = { admin: ['member', 'admin'], editor: new Set(['editor']), guest: [], anonymous: null, broken: 'not-admin' }

for (const [styleName, style] of Object.entries(STYLES)) {
  bothWays(t, `401 for nobody, and 403 without one of the roles: ${styleName}`, async (t, awaited) => {
    const rolesOf = style(request => USERS[request.query.user])
    const { app, trace } = await setUp(t, trace => [trace.spy('a'), requireRole({ rolesOf, roles: route => route?.config.roles })], { awaited })
    app.get('/listed', { config: { interceptors: [requireRole({ rolesOf, roles: ['admin', 'editor'] })] } }, trace.handler())
    for (const [url, roles] of Object.entries({ '/admin': ['admin'], '/none': [], '/open': undefined, '/typo': 'admin', '/null': null })) {
      app.get(url, { config: { roles } }, trace.handler())
    }

    for (const [url, statuses] of Object.entries({
      '/listed': [200, 200, 403, 401, 500, 401],
      '/admin': [200, 403, 403, 401, 500, 401],
      '/none': [403, 403, 403, 401, 500, 401],
      '/open': [200, 200, 200, 200, 200, 200],
      '/typo': [500, 500, 500, 500, 500, 500],
      '/null': [500, 500, 500, 500, 500, 500],
      '/missing': [404, 404, 404, 404, 404, 404]
    })) {
      for (const [index, user] of [...Object.keys(USERS), 'nobody'].entries()) {
        const response = await send(app, `${url}?user=${user}`)
        const status = statuses[index]
        t.strictSame([response.statusCode, trace.take().includes('handler')], [status, status === 200], `${user} at ${url}`)
        if (status === 500) t.equal(response.json().code, 'FST_INTERCEPTORS_INVALID_ROLES')
        if (status === 401 || status === 403) t.equal(trace.endings.a.outcome, 'stopped')
      }
    }
  })
}

t.test('an app keeps its own errors, and can leave the challenge out', async t => {
  const rolesOf = request => USERS[request.query.user]
  for (const [error, expected] of [
    [(statusCode, { url }) => Object.assign(new Error(`no ${url}`), { statusCode }), ['401 no /', '403 no /?user=guest']],
    [() => new Error('no status'), ['401 no status', '403 no status']],
    [() => Object.assign(new Error('hidden'), { statusCode: 404 }), ['404 hidden', '404 hidden']],
    [() => 'text', Array(2).fill('500 requireRole(): error must return an Error.')]
  ]) {
    const { app, trace } = await setUp(t, () => [requireRole({ rolesOf, roles: ['admin'], error, challenge: false })])
    const responses = [await send(app.get('/', trace.handler()), '/'), await send(app, '/?user=guest')]
    t.strictSame(responses.map(response => `${response.statusCode} ${response.json().message}`), expected)
    t.strictSame([responses[0].headers['www-authenticate'], trace.take(), (await send(app, '/?user=admin')).statusCode], [undefined, [], 200])
  }
  t.throws(() => requireRole({ rolesOf, roles: [], error: new Error('no') }), { code: 'FST_INTERCEPTORS_INVALID_OPTION' })
})
