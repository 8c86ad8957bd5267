import { Readable } from 'node:stream'
import cookie from '@fastify/cookie'
import t from 'tap'
import { shortCircuit, stateOf } from '../../lib'
import { cacheControl, deprecation, localeChange, serverTiming } from '../../lib/stock'
import { bothWays, send, setUp } from '../helpers/app'
import { beside } from '../helpers/beside'
import { fail } from '../helpers/trace'

/** Each way in which a request is answered, behind an interceptor that was registered before the one under test. */
async function endings (t, awaited, interceptor) {
  const outer = {
    hook: 'onRequest',
    preHandle: (request, reply) => request.url === '/guarded' ? reply.redirect('/login') : true,
    postHandle: request => request.url === '/late' ? new Error('late') : undefined
  }
  const inner = {
    preHandle: (request, reply) => ({ '/stop': () => reply.send('stop'), '/cached': () => shortCircuit('hit') })[request.url]?.() ?? true,
    resolveException: request => request.url === '/resolved' ? 'fallback' : undefined
  }
  const { app } = await setUp(t, () => [outer, interceptor, inner], { awaited })
  app.setErrorHandler((_error, request, reply) => reply.code(request.url === '/late' ? 200 : 500).send('handled'))
  app.get('/error', fail('boom')).get('/resolved', fail('boom')).get('/refused', (_, reply) => reply.code(422).send({}))
  app.get('/broken', () => new Readable({ read () { this.destroy(new Error('disk')) } }))
  app.get('/own', (_, reply) =>
    reply.headers({ 'cache-control': 'private', vary: 'Origin', link: ['</a>; rel="next"'], 'server-timing': 'db;dur=1' }).send('own'))
  for (const url of ['/ok', '/stop', '/guarded', '/cached', '/late']) app.get(url, () => 'ok')
  const headers = {}
  for (const url of ['ok', 'own', 'cached', 'stop', 'guarded', 'error', 'resolved', 'refused', 'late', 'broken', 'missing']) {
    headers[url] = (await send(app, `/${url}`)).headers
  }
  return headers
}

bothWays(t, 'serverTiming adds one entry to every response', async (t, awaited) => {
  for (const [url, headers] of Object.entries(await endings(t, awaited, serverTiming()))) {
    t.match(headers['server-timing'], url === 'own' ? /^db;dur=1, app;dur=\d+\.\d$/ : /^app;dur=\d+\.\d$/, url)
  }
  t.match((await endings(t, awaited, serverTiming({ metric: 'total' }))).ok['server-timing'], /^total;dur=/)
})

bothWays(t, 'cacheControl is for successes alone, and yields to the handler', async (t, awaited) => {
  const headers = await endings(t, awaited, cacheControl('max-age=60', { vary: 'Accept, origin' }))
  const cached = Object.entries(headers).filter(([, each]) => 'cache-control' in each).map(([url, each]) => [url, each['cache-control'], each.vary])
  t.strictSame(cached, [['ok', 'max-age=60', 'Accept, origin'], ['own', 'private', 'Origin, Accept'], ['cached', 'max-age=60', 'Accept, origin']])
  t.notOk((await endings(t, awaited, cacheControl('no-store'))).ok.vary)
})

bothWays(t, 'deprecation marks every response', async (t, awaited) => {
  const link = '</docs/%C3%BCber?a=%20>; rel="deprecation"'
  for (const [url, headers] of Object.entries(await endings(t, awaited, deprecation({
    date: '2023-06-30T23:59:59Z',
    sunset: new Date('2024-06-30T23:59:59Z'),
    link: '/docs/über?a=%20'
  })))) {
    t.has(headers, { deprecation: '@1688169599', sunset: 'Sun, 30 Jun 2024 23:59:59 GMT', link: url === 'own' ? `</a>; rel="next", ${link}` : link }, url)
  }
  const { ok } = await endings(t, awaited, deprecation({ date: 1500 }))
  t.strictSame([ok.deprecation, ok.sunset, ok.link], ['@1', undefined, undefined])
  t.equal((await endings(t, awaited, deprecation({ date: 0, link: new URL('https://shop.test/v2') }))).ok.link, '<https://shop.test/v2>; rel="deprecation"')
})

t.test('localeChange takes the parameter, the cookie, Accept-Language, and then the first locale', async t => {
  const locale = localeChange({ locales: ['en', 'de', 'pt-BR', 'zh-Hant'], cookie: 'lang' })
  const { app } = await setUp(t, () => [locale])
  app.get('/', (request, reply) => reply.header('vary', 'Origin').send(stateOf(locale, request).locale))
  for (const [query, cookie, language, expected] of [
    ['locale=de', 'lang=pt-BR', 'zh-Hant', 'de'],
    ['locale=pt_br', '', '', 'pt-BR'],
    ['locale=DE-ch', '', '', 'de'],
    ['locale=xx&locale=de&locale=en', '', '', 'de'],
    ['locale=es', 'a=1; xlang=de; lang=zh-hant', 'de', 'zh-Hant'],
    ['locale=de-%0D%0Aset-cookie:a&locale=__proto__&locale=', 'lang=fr', 'de', 'de'],
    ['', '', 'fr, en;q=0.1, de-CH;q=0.8', 'de'],
    ['', '', 'zh-Hant-TW, de;q=0.5', 'zh-Hant'],
    ['', '', 'pt_br', 'pt-BR'],
    ['', '', 'pt, de;q=0.5', 'pt-BR'],
    ['', '', 'en;q=0, *', 'de'],
    ['', '', 'de;q=0, fr', 'en'],
    ['', '', ';;,q=,=', 'en']
  ]) t.equal((await app.inject({ url: `/?${query}`, headers: { cookie, 'accept-language': language } })).body, expected, [query, cookie, language].join(' | '))
  t.match(await app.inject('/'), { body: 'en', headers: { vary: 'Origin, Accept-Language, Cookie' } })
})

beside(t, 'localeChange remembers the parameter where it has a cookie to do so', cookie, {
  secret: 'x'.repeat(32),
  parseOptions: { signed: true }
}, async (t, start) => {
  const cookiesOf = async (options, url) => {
    const { app, trace } = await start(() => [localeChange({ locales: ['en', 'pt-BR'], parameter: 'l', hook: 'onRequest', ...options })])
    const { cookies, headers } = await app.get('/', trace.handler()).inject(url)
    return [cookies.map(({ name, value, path }) => `${name}=${value} ${path}`), headers.vary]
  }
  t.strictSame(await cookiesOf({ cookie: 'lang' }, '/?l=pt_br'), [['lang=pt-BR /'], 'Accept-Language, Cookie'])
  t.strictSame((await cookiesOf({ cookie: 'lang' }, '/?l=xx'))[0], [])
  for (const url of ['/?l=en', '/']) t.strictSame(await cookiesOf({}, url), [[], 'Accept-Language'])
})

t.test("deprecation leaves a handler's own Link whole, and of two dates the earlier stands", async t => {
  const own = '</v2>; rel="deprecation"; type="text/html"'
  const both = [
    deprecation({ date: '2027-01-01', link: '/v2' }),
    deprecation({ date: '2028-01-01', sunset: '2028-06-01' }),
    deprecation({ date: '2027-02-01', sunset: '2027-06-01' })
  ]
  for (const interceptors of [both, both.toReversed()]) {
    const { app } = await setUp(t, () => interceptors)
    const { headers } = await app.get('/', (_, reply) => reply.header('link', own).send()).inject('/')
    t.strictSame(
      [headers.link, headers.deprecation, headers.sunset],
      [`${own}, </v2>; rel="deprecation"`, `@${Date.parse('2027-01-01') / 1000}`, 'Tue, 01 Jun 2027 00:00:00 GMT']
    )
  }
})
