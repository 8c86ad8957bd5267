import Ajv from 'ajv'
import t from 'tap'
import { buildApp } from '../../example/app'
import { KEPT_REQUESTS } from '../../example/recorder'
import { connect, head, rawRequest } from '../helpers/clients'
import { settle, Trace } from '../helpers/trace'

/** The app, and a visitor who keeps cookies. */
async function visit (t, account, options) {
  const logs = []
  const logged = new Trace()
  const write = line => logged.push(logs[logs.push(JSON.parse(line)) - 1].msg)
  const app = await buildApp({ logger: { stream: { write } }, ...options })
  t.teardown(() => app.close())
  const cookies = {}
  const get = async (url, request) => {
    const response = await app.inject({ url, cookies, ...request })
    for (const { name, value } of response.cookies) cookies[name] = value
    await settle()
    return response
  }
  const logIn = (username, password = username) => get('/login', {
    method: 'POST', headers: { 'content-type': 'application/x-www-form-urlencoded' }, body: String(new URLSearchParams({ username, password }))
  })
  if (account) await logIn(account)
  return { app, logs, logged, cookies, get, logIn }
}

t.test('a stranger sees only the open pages', async t => {
  const { app, get } = await visit(t)
  for (const url of ['/', '/login', '/css/site.css', '/js/clock.js']) t.equal((await get(url)).statusCode, 200, url)
  t.equal((await get('/css/missing.css')).statusCode, 404)
  for (const url of ['/dashboard', '/admin', '/admin/routes']) t.match(await get(url), { statusCode: 302, headers: { location: '/login' } }, url)
  t.match(await get('/missing'), { statusCode: 404, body: 'No such page' })
  t.match((await get('/login')).body, 'Please log in first')
  t.notMatch((await get('/login')).body, 'Please log in first')
  for (const url of ['/api/me', '/%61pi/me', '/api/events']) t.match(await get(url), { statusCode: 401, headers: { 'content-type': /json/ } }, url)
  for (const target of ['/%64ashboard', '/css/../dashboard', '/css/..%2F..%2Fapp.ts']) t.equal((await rawRequest(app, target)).status, 302, target)
})

t.test('logging in returns to the wanted page, with a new session, until logging out', async t => {
  const { get, logIn, cookies } = await visit(t)
  await get('/dashboard?lang=de')
  await get('/favicon.ico')
  const planted = cookies.sessionId
  t.equal((await logIn('demo', 'wrong')).statusCode, 401)
  t.equal((await logIn('nobody', '')).statusCode, 401)
  t.equal((await logIn('demo')).headers.location, '/dashboard?lang=de')
  const { sessionId } = cookies
  t.equal((await get('/dashboard', { cookies: { sessionId: planted } })).statusCode, 302)
  t.equal((await get('/dashboard', { cookies: { sessionId } })).statusCode, 200)
  await get('/logout', { method: 'POST', cookies: { sessionId } })
  t.equal((await get('/dashboard', { cookies: { sessionId } })).statusCode, 302)
})

t.test('it returns to local paths only', async t => {
  for (const target of ['//other.test/dashboard', '/\\other.test', 'http://other.test/dashboard']) {
    const { app, logIn, cookies } = await visit(t)
    const client = await connect(app)
    client.socket.write(head('GET', target, { connection: 'close' }))
    await client.closed
    t.match(client.received, target.startsWith('http') ? /^HTTP\/1.1 302/ : /^HTTP\/1.1 404/)
    cookies.sessionId = decodeURIComponent(/sessionId=([^;]+)/.exec(client.received)?.[1] ?? '')
    t.equal((await logIn('demo')).headers.location, '/dashboard', target)
  }
})

t.test("the role comes from the route's config, and every view has the user", async t => {
  t.match(await (await visit(t, 'demo')).get('/admin'), { statusCode: 403, body: /"user">demo<.*Not allowed/s })
  t.match(await (await visit(t, 'admin')).get('/admin'), { statusCode: 200, body: /"user">admin</ })
})

t.test('the locale comes from the query, then a cookie, then Accept-Language', async t => {
  const { get } = await visit(t, 'demo')
  const localeOf = async (url, language = '') => (await get(url, { headers: { 'accept-language': language } })).json().data.locale
  t.equal(await localeOf('/api/me?lang=xx'), 'en')
  t.equal(await localeOf('/api/me', 'es, en;q=0, de;q=0.5, fr-CH;q=0.9'), 'fr')
  t.equal(await localeOf('/api/me?lang=de', 'fr'), 'de')
  t.equal(await localeOf('/api/me', 'fr'), 'de')
})

t.test('cache headers, timing and the envelope', async t => {
  const { get, logs } = await visit(t, 'demo', { slowMs: 0 })
  t.equal((await get('/css/site.css')).headers['cache-control'], 'max-age=3600')
  const response = await get('/api/me')
  t.match(response.headers, { 'cache-control': 'no-store', 'server-timing': /^app;dur=[\d.]+$/ })
  t.match(response.json(), { data: { name: 'demo' }, meta: { requestId: /^req-/ } })
  t.strictSame(logs.filter(log => log.msg === 'slow request').map(log => log.url), ['/login', '/api/me'])
})

t.test('events are streamed as they are, and the access log has the abort', async t => {
  const { app, cookies, logs, logged } = await visit(t, 'demo')
  const client = await connect(app)
  client.socket.write(head('GET', '/api/events', { cookie: `sessionId=${encodeURIComponent(cookies.sessionId)}` }))
  await client.until('\ndata: 2')
  client.socket.destroy()
  await logged.until('request ended', 2)
  t.match(logs.findLast(log => log.msg === 'request ended'), { url: '/api/events', status: 200, outcome: 'aborted' })
})

t.test('pages and the API name their language', async t => {
  const { get } = await visit(t, 'demo')
  for (const [path, language] of [['/', 'en'], ['/dashboard', 'en'], ['/admin', 'en'], ['/nope', 'en'], ['/api/me', 'de']]) {
    t.equal((await get(`${path}?lang=de`)).headers['content-language'], language, path)
  }
})

t.test('its OpenAPI document shows the API as the interceptors make it', async t => {
  const { get, logIn } = await visit(t)
  const { paths } = (await get('/openapi.json')).json()
  t.strictSame(Object.keys(paths), ['/api/me', '/api/slow', '/api/events'])
  const { responses, security } = paths['/api/me'].get
  t.strictSame([Object.keys(responses), security], [['200', '401'], [{ session: [] }]])
  await logIn('demo')
  const { schema } = responses[200].content['application/json']
  t.strictSame([schema.required, new Ajv().validate(schema, (await get('/api/me')).json())], [['data'], true])
})

t.test('the timeline shows how each request of its own app ended', async t => {
  const { app, get, cookies, logged } = await visit(t, 'admin')
  await (await visit(t)).get('/elsewhere')
  await get('/admin?method=a&method=b')
  await get('/api/me', { cookies: {} })
  const client = await connect(app)
  client.socket.write(head('GET', '/api/events', { cookie: `sessionId=${encodeURIComponent(cookies.sessionId)}` }))
  await client.until('\ndata: 2')
  client.socket.destroy()
  await logged.until('request ended', 4)
  const badges = (await get('/admin')).body.match(/(?<=class="badge \w*">)[^<]+/g)
  t.strictSame(badges, ['running', '200 aborted', '401 stopped', '400 failed', '302 completed'])
})

t.test('the timeline keeps the last requests only, and explains a URL', async t => {
  const { get } = await visit(t, 'admin')
  for (let index = 0; index < KEPT_REQUESTS * 2; index++) await get(`/api/me?n=${index}`)
  const { body } = await get('/admin?url=/css/../dashboard')
  t.equal(body.match(/class="request"/g).length, KEPT_REQUESTS)
  t.match(body, /envelope\.postHandle/)
  t.match(body, /<th>login<.*runs.*also reads as \/dashboard/)
  t.match((await get('/admin?url=dashboard')).body, 'cannot explain')
})

t.test('someone who has left the login page is not sent back to the page that led there', async t => {
  const { get, logIn } = await visit(t)
  for (const url of ['/admin', '/login', '/', '/login']) await get(url)
  t.equal((await logIn('demo')).headers.location, '/dashboard')
})

t.test('a missing page has a way back, and a missing part of the API is JSON', async t => {
  const { get } = await visit(t, 'demo')
  t.match(await get('/nope'), { statusCode: 404, body: /"user">demo<.*No such page.*href="\/"/s })
  t.match(await get('/api/nope'), { statusCode: 404, headers: { 'content-type': /json/ } })
})

t.test("the lifecycle page's recordings outlast other requests", async t => {
  const { get } = await visit(t)
  await get('/shop/catalog', { headers: { 'x-user': 'ada', 'x-try': 'mine' } })
  for (let index = 0; index <= KEPT_REQUESTS; index++) await get('/')
  t.match((await get('/lifecycle/recordings/mine')).json(), [{ url: '/shop/catalog', outcome: 'completed' }])
})

t.test('the admin sees which routes are open', async t => {
  const { body } = await (await visit(t, 'admin')).get('/admin/routes')
  t.strictSame(Array.from(body.matchAll(/<tr class="open">\s*<td><code>(.*?)</g), ([, route]) => route),
    ['GET /', 'GET /css/*', 'GET /js/*', 'GET /lifecycle', 'GET /lifecycle/recordings/:tag', 'GET /login', 'POST /login', 'GET /openapi.json'])
  t.equal((await (await visit(t, 'demo')).get('/admin/routes')).statusCode, 403)
})
