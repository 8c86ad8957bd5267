import { Readable } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import { gunzipSync } from 'node:zlib'
import compress from '@fastify/compress'
import cookie from '@fastify/cookie'
import cors from '@fastify/cors'
import etag from '@fastify/etag'
import { serializerCompiler } from 'fastify-type-provider-zod'
import { z } from 'zod'
import { ModelAndView, stateOf } from '../../lib'
import { cache, cacheControl, envelope, localeChange, timeLimit, transaction } from '../../lib/stock'
import { setUp, withViews } from '../helpers/app'
import { protocols } from '../helpers/clients'
import { fail, gate, settle } from '../helpers/trace'

const statusOf = ({ headers }) => headers['cache-status'].replace('fastify-interceptors; ', '')
const visible = ({ statusCode, rawPayload, headers: { date, 'cache-status': _, ...headers } }) => ({ statusCode, headers, body: rawPayload.toString('latin1') })

class Account {
  password = 'secret'
  toJSON () { return { name: 'Bo' } }
}
class Price {
  #cents = 150
  get euros () { return this.#cents / 100 }
}

/** What holds in memory and in Redis alike. `store()` gives the options of an empty one. */
export function testCache (t, store) {
  async function start (t, options, outer = () => [], setUpOptions = {}) {
    const pages = cache({ ttl: 60_000, ...store(), ...options })
    return { ...await setUp(t, trace => [pages, ...outer(trace)], setUpOptions), pages }
  }

  t.test("a hit has the miss's status, bytes and headers", async t => {
    const { app, trace } = await start(t)
    const schemaOf = properties => ({ schema: { response: { 200: { type: 'object', properties } } } })
    app.addHook('onRequest', async (_, reply) => { reply.header('x-hook', '1') })
    const routes = [
      [(_, reply) => reply.code(203).header('x-a', ['1', '2']).removeHeader('x-hook').send({ text: '\0d1', é: [NaN, null], bytes: Buffer.from('a') })],
      [() => ({ at: new Date(0) }), { schema: { response: { 200: z.object({ at: z.date() }) } }, serializerCompiler }],
      [() => ({ big: 2n ** 63n, password: 'x' }), schemaOf({ big: { type: 'integer' } })],
      [() => ({ account: new Account() })],
      [() => new Price(), schemaOf({ euros: { type: 'number' } })],
      [
        () => new Price(),
        { schema: { response: { 200: { content: { 'application/json': { schema: { type: 'object', required: ['euros'], properties: { euros: {} } } } } } } } }
      ],
      [(_, reply) => reply.type('text/csv').serializer(rows => rows.join()).send([1, 2])],
      [(_, reply) => reply.type('application/json').send('{"ready": true}')],
      [() => 'text'], [() => null], [() => new Uint8Array([0, 255])], [(_, reply) => reply.code(204).send()]
    ]
    routes.forEach(([handler, options = {}], index) => app.get(`/${index}`, options, (...args) => trace.push('handler') ?? handler(...args)))
    for (const [index, [handler]] of routes.entries()) {
      const [miss, hit] = [await app.inject(`/${index}`), await app.interceptorsCompleted().then(() => app.inject(`/${index}`))]
      t.strictSame([visible(hit), statusOf(miss), statusOf(hit), trace.take()], [visible(miss), 'fwd=miss; stored', 'hit', ['handler']], String(handler))
      t.strictSame(visible(await app.inject(`/${index}`)), visible(miss), 'and so has the next')
    }
  })

  t.test('guards, outer interceptors and plugins act on each request, once', async t => {
    const before = async app => { await app.register(cors, { origin: true }).register(compress, { threshold: 0 }).register(etag) }
    const counting = { postHandle (request, reply, context, payload) { payload.seen++ } }
    const { app, trace } = await start(t, {}, () => [envelope(), counting, { hook: 'handler', preHandle: request => !request.headers.late }], { before })
    app.get('/', { preHandler: async (request, reply) => request.headers.stranger && reply.code(401).send({}) }, () => trace.handler({ seen: 0 })())
    const headers = { origin: 'https://shop.test', 'accept-encoding': 'gzip' }
    const [miss, hit] = [await app.inject({ url: '/', headers }), await app.inject({ url: '/', headers })]
    t.strictSame([visible(hit), gunzipSync(hit.rawPayload).toString(), trace.take()], [visible(miss), '{"data":{"seen":1}}', ['handler']])
    for (const [more, status] of [[{ stranger: '1' }, 401], [{ late: '1' }, 403], [{ 'if-none-match': hit.headers.etag }, 304]]) {
      t.strictSame([(await app.inject({ url: '/', headers: { ...headers, ...more } })).statusCode, trace.take()], [status, []])
    }
    t.match(
      await app.inject({ url: '/', headers: { origin: 'https://other.test' } }),
      { body: '{"data":{"seen":1}}', headers: { 'access-control-allow-origin': 'https://other.test' } }
    )
  })

  t.test("nothing of one user's reaches another", async t => {
    const locale = localeChange({ locales: ['en', 'de'] })
    const { app } = await start(t, {}, () => [locale])
    app.get('/', request => [request.host, stateOf(locale, request).locale, request.headers.authorization ?? request.headers.cookie, request.query.page].join())
    const requests = [
      [{}, 'localhost:80,en,,'],
      [{ host: 'b.test' }, 'b.test,en,,'],
      [{ 'accept-language': 'de' }, 'localhost:80,de,,'],
      [{ authorization: 'ann' }, 'localhost:80,en,ann,'],
      [{ cookie: 'bo' }, 'localhost:80,en,bo,']
    ]
    const statuses = []
    for (const [headers, body] of [...requests, ...requests]) {
      const response = await app.inject({ url: '/', headers })
      await app.interceptorsCompleted()
      t.equal(response.body, body)
      statuses.push(statusOf(response))
    }
    t.strictSame(statuses.slice(5), ['hit', 'hit', 'hit', 'fwd=bypass', 'fwd=bypass'])

    const own = await start(t, { key: ({ headers }) => headers.authorization === 'broken' ? {} : headers.authorization })
    own.app.get('/', ({ headers, url }) => own.trace.handler(`${headers.authorization} ${url}`)())
    for (const [authorization, url] of [['ann', '/'], ['bo', '/'], ['ann', '/?page=2'], ['ann', '/'], ['bo', '/']]) {
      t.equal((await own.app.inject({ url, headers: { authorization } })).body, `${authorization} ${url}`)
    }
    t.equal(own.trace.events.length, 3)
    t.equal((await own.app.inject({ url: '/', headers: { authorization: 'broken' } })).json().code, 'FST_INTERCEPTORS_INVALID_RESULT')
  })

  t.test('cookies, private answers, errors and streams are never kept', async t => {
    const outer = () => [
      cacheControl('private, max-age=5', { include: '/0' }),
      { include: '/1', postHandle: fail('late') },
      { resolveException: request => request.url === '/2' ? 'resolved' : undefined }
    ]
    const { app, trace } = await start(t, { methods: ['GET', 'POST'] }, outer, { before: withViews() })
    await app.register(cookie)
    const circle = {}
    circle.self = circle
    const handlers = [
      () => 'ok', () => 'ok', fail('boom'), fail('boom'), () => circle, () => Readable.from(['x']),
      () => new Response('x'), () => new ModelAndView('hello.eta'),
      (_, reply) => reply.setCookie('id', '1').send('ok'), (_, reply) => reply.code(404).send({}),
      (_, reply) => reply.code(304).send(), (_, reply) => reply.code(206).send('part'),
      (_, reply) => { reply.hijack().raw.end('by hand') },
      ...[['set-cookie', 'id=1'], ['cache-control', 'No-Store'], ['cache-control', 'max-age=5, private="x"'], ['vary', '*']].map(header =>
        (_, reply) => reply.header(...header).send('ok'))
    ]
    handlers.forEach((handler, index) => app.get(`/${index}`, (...args) => trace.push('handler') ?? handler(...args)))
    app.post('/', trace.handler())
      .get('/instance', { serializerCompiler: () => price => String(price instanceof Price), schema: { response: { 200: {} } } }, trace.handler(new Price()))
    for (const request of ['/instance', ...handlers.map((_, index) => `/${index}`), { method: 'POST', url: '/' }]) {
      for (let count = 0; count < 2; count++) await app.inject(request).then(() => app.interceptorsCompleted())
      t.equal(trace.take().length, 2, JSON.stringify(request))
    }
  })

  t.test("a HEAD request is served by a GET's response, and never the other way", async t => {
    const { app } = await start(t)
    app.get('/', request => request.method)
    const seen = []
    for (const [method, url] of [['HEAD', '/'], ['HEAD', '/'], ['GET', '/'], ['GET', '/?b'], ['HEAD', '/?b']]) {
      const response = await app.inject({ method, url })
      await app.interceptorsCompleted()
      seen.push(`${statusOf(response)} ${response.body}`)
    }
    t.strictSame(seen, ['fwd=miss; stored ', 'hit ', 'fwd=miss; stored GET', 'fwd=miss; stored GET', 'hit '])
  })

  t.test('concurrent misses run the handler once for each variant, and each for itself where nothing is kept', async t => {
    const { app, trace } = await start(t, {}, () => [timeLimit(route => route.config.limit)])
    const hung = gate()
    app.get('/kept', async ({ headers }, reply) => { trace.push('handler'); await sleep(20); return reply.header('vary', 'x-side').send(headers['x-side']) })
    app.get('/private', async (request, reply) => { trace.push('handler'); await settle(); return reply.header('set-cookie', 'a').send(request.id) })
    app.get('/hung', { config: { limit: 200 } }, () => trace.push('handler') ?? (trace.events.length === 1 ? hung : 'ok'))
    const all = url => Promise.all(Array.from({ length: 20 }, (_, index) => app.inject({ url, headers: { 'x-side': `${index % 2}` } })))
    const kept = await all('/kept')
    t.strictSame([kept.map(({ body }) => body).join(''), trace.take().length, statusOf(kept[19])], ['01'.repeat(10), 2, 'fwd=miss; collapsed'])
    t.strictSame([new Set((await all('/private')).map(({ body }) => body)).size, trace.take().length], [20, 20])
    t.strictSame([(await app.inject('/hung')).statusCode, (await app.inject('/hung')).body], [503, 'ok'])
    hung.open()
  })

  for (const [protocol, { server, open }] of Object.entries(protocols)) {
    t.test(`the response for a client that left serves those who wait for it, ${protocol}`, async t => {
      const { app, trace } = await start(t, {}, undefined, { server })
      const work = gate()
      app.get('/', () => trace.push('handler') ?? work)
      const first = await open(app, '/')
      await trace.until('handler')
      await first.leave()
      const second = await open(app, '/')
      await settle().then(() => work.open('shared'))
      await second.until('shared')
      await second.leave()
      t.strictSame(trace.events, ['handler'])
    })
  }

  t.test('delete() drops one key for every host, and clear() all, also while a handler runs', async t => {
    const { app, trace, pages } = await start(t)
    let work = Promise.resolve()
    app.get('/:page', async request => { trace.push(request.params.page + request.host[0]); await work; return 'ok' })
    const visit = async () => {
      for (const [url, host] of [['/a', '1'], ['/a', '2'], ['/b', '1']]) await app.inject({ url, headers: { host } }).then(() => app.interceptorsCompleted())
      return trace.take()
    }
    t.strictSame([await visit(), await visit()], [['a1', 'a2', 'b1'], []])
    t.strictSame([await pages.delete('/a').then(visit), await pages.clear().then(visit)], [['a1', 'a2'], ['a1', 'a2', 'b1']])

    work = gate()
    const running = ['/c', '/d'].map(url => app.inject({ url, headers: { host: '1' } }))
    await Promise.all([trace.until('c1'), trace.until('d1')])
    await pages.delete('/c').then(work.open)
    t.strictSame((await Promise.all(running)).map(statusOf), ['fwd=miss', 'fwd=miss; stored'])
  })

  t.test('a response that varies on more than the earlier ones does not serve their requests', async t => {
    const { app } = await start(t)
    app.get('/', ({ headers }, reply) => reply.header('vary', headers.a ? 'a, b' : 'a').send(`${headers.a} ${headers.b}`))
    for (const headers of [{}, { a: '1', b: '1' }, { a: '1', b: '2' }, { a: '1', b: '1' }]) {
      t.equal((await app.inject({ url: '/', headers })).body, `${headers.a} ${headers.b}`)
      await app.interceptorsCompleted()
    }
  })

  t.test('a hit has the bytes of the miss, however Fastify chooses the serializer', async t => {
    const only = name => ({ schema: { type: 'object', properties: { [name]: {} } } })
    const contents = [
      { 'application/json': only('a') },
      { 'application/json': only('a'), 'application/hal+json': only('b') },
      { '*/*': only('b') },
      { 'text/csv': only('a') }
    ]
    const responses = [
      undefined,
      { 404: only('a').schema },
      ...['200', '2xx', 'default'].flatMap(status => [{ [status]: only('a').schema }, ...contents.map(content => ({ [status]: { content } }))])
    ]
    const own = reply => reply.serializer(payload => `own ${JSON.stringify(payload)}`)
    const handlers = [
      () => ({ a: 1, b: 2, c: 3 }), () => Object.assign(new Price(), { a: 1, b: 2 }), (_, reply) => reply.type('application/hal+json').send({ a: 1, b: 2 }),
      (_, reply) => own(reply).type('text/csv').send({ a: 1 }), (_, reply) => own(reply).send('text'),
      (_, reply) => own(reply).type('text/plain; charset=utf-8').send('text')
    ]
    for (const prepare of [
      () => {},
      app => app.setReplySerializer(payload => JSON.stringify([payload])),
      app => app.addHook('onRequest', async (_, reply) => { own(reply) })
    ]) {
      const { app } = await start(t)
      prepare(app)
      const urls = responses.flatMap((response, row) => handlers.map((handler, column) =>
        app.get(`/${row}/${column}`, { schema: { response }, exposeHeadRoute: false }, handler) && `/${row}/${column}`))
      const visit = () => Promise.all(urls.map(url => app.inject(url))).finally(app.interceptorsCompleted)
      const [misses, hits] = [await visit(), await visit()]
      t.strictSame(hits.map(hit => [hit.statusCode, hit.body, statusOf(hit)]), misses.map(miss => [200, miss.body, 'hit']), String(prepare))
    }
  })

  t.test('a header counts as it arrived, though validation has removed it', async t => {
    const { app } = await start(t, {}, undefined, { server: { trustProxy: true } })
    const names = ['authorization', 'cookie', 'x-side', 'host', 'x-forwarded-host']
    app.addHook('onRequest', async request => { request.seen = names.map(name => request.headers[name]).join() })
    app.get('/', { schema: { headers: { type: 'object', additionalProperties: false } } }, (request, reply) =>
      reply.header('vary', 'x-side').send(request.seen))
    for (const name of [...names, ...names]) {
      for (const value of ['ann', 'bob']) {
        t.match((await app.inject({ url: '/', headers: { [name]: value } }).finally(app.interceptorsCompleted)).body, value, name)
      }
    }
  })

  t.test('URLs that rewriteUrl or a hook makes one are apart', async t => {
    const rewrite = url => url.replace(/^\/t\/\w+/, '')
    const byOption = await start(t, {}, undefined, { server: { rewriteUrl: ({ url }) => rewrite(url) } })
    byOption.app.get('/info', request => request.originalUrl)
    const byHook = await start(t, {}, undefined, { before: app => { app.addHook('onRequest', async ({ raw }) => { raw.url = rewrite(raw.url) }) } })
    byHook.app.get('/t/:tenant/info', ({ params }) => `/t/${params.tenant}/info`)
    for (const { app, pages } of [byOption, byHook]) {
      const visit = async tenant => {
        const response = await app.inject(`/t/${tenant}/info`).finally(app.interceptorsCompleted)
        return `${response.body} ${statusOf(response)}`
      }
      t.strictSame(
        [await visit('acme'), await visit('globex'), await visit('acme')],
        ['/t/acme/info fwd=miss; stored', '/t/globex/info fwd=miss; stored', '/t/acme/info hit']
      )
      t.match(await pages.delete('/info').then(() => visit('globex')), 'miss')
    }
  })

  t.test('invalidate() drops the responses that have a tag, also while a handler runs', async t => {
    const { app, trace, pages } = await start(t, {
      key: ({ headers }) => headers.user,
      tags: ({ params }) => params.tags === 'none' ? undefined : params.tags.split(',')
    })
    const work = gate()
    app.get('/:tags', async ({ params, headers }) => { trace.push(`${headers.user} ${params.tags}`); await (params.tags === 'new' && work); return 'ok' })
    const visit = async () => {
      for (const [user, url] of [['ann', '/a'], ['bo', '/a,1'], ['bo', '/1'], ['ann', '/none']]) {
        await app.inject({ url, headers: { user } })
          .then(app.interceptorsCompleted)
      }
      return trace.take()
    }
    t.strictSame([(await visit()).length, await visit(), await pages.invalidate().then(visit)], [4, [], []])
    t.strictSame(
      [await pages.invalidate('a').then(visit), await pages.invalidate('other', [1]).then(visit), await pages.delete('ann').then(visit)],
      [['ann a', 'bo a,1'], ['bo a,1', 'bo 1'], ['ann a', 'ann none']]
    )

    const running = app.inject({ url: '/new', headers: { user: 'ann' } })
    await trace.until('ann new').then(() => pages.invalidate('new')).then(work.open)
    t.equal(statusOf(await running), 'fwd=miss')
    await t.rejects(pages.invalidate(undefined), { code: 'FST_INTERCEPTORS_INVALID_ARGUMENT' })
  })

  t.test("ttl may be a function, and a short one does not shorten another response's life", async t => {
    const { app } = await start(t, { key: () => 'all', tags: ['tag'], ttl: ({ params }) => JSON.parse(params.ttl) ?? undefined })
    app.get('/:ttl', () => 'ok')
    const visit = url =>
      app.inject(url).finally(app.interceptorsCompleted).then(response => response.statusCode === 200 ? statusOf(response) : response.json().code)
    await visit('/60000').then(() => visit('/19.5')).then(() => sleep(50))
    t.strictSame(
      await Promise.all(['/60000', '/19.5', '/0', '/null', '/-1', '/"5"'].map(visit)),
      ['hit', 'fwd=miss; stored', 'fwd=bypass', 'fwd=bypass', ...Array(2).fill('FST_INTERCEPTORS_INVALID_RESULT')]
    )
    const broken = await start(t, { tags: () => [undefined] })
    t.equal((await broken.app.get('/', () => 'ok').inject('/')).json().code, 'FST_INTERCEPTORS_INVALID_RESULT')
  })

  t.test('a drop inside a transaction is repeated after its commit, before the response', async t => {
    for (const drop of [pages => pages.delete('/'), pages => pages.invalidate('tag'), pages => pages.clear()]) {
      let row = 'old'
      const commit = async work => {
        await work({})
        t.equal((await app.inject('/')).body, 'old')
        // The second read returns once the first is stored.
        t.match(statusOf(await app.inject('/')), /hit|collapsed/)
        row = 'new'
      }
      const { app, pages } = await start(t, { tags: ['tag'] }, () => [transaction(commit, { methods: 'PUT' })])
      app.get('/', () => row).put('/', () => drop(pages))
      await app.inject({ method: 'PUT', url: '/' })
      t.equal((await app.inject('/')).body, 'new')
    }
  })

  /** With the host that the socket clients send. */
  const get = app => app.inject({ url: '/', headers: { host: 'localhost' } })

  /** Starts one request that runs the handler, and then twenty that wait for it. */
  async function crowd (t, first, later, openFirst = get) {
    // A request that waits for another listens for its own client's leaving.
    const watch = (signal, trace) =>
      t.capture(signal, 'addEventListener', (...given) => trace.push('waits') ?? EventTarget.prototype.addEventListener.apply(signal, given))
    const started = await start(t, {}, trace => [{ preHandle: (_, __, { signal }) => Boolean(watch(signal, trace)) }])
    const { app, trace } = started
    const work = gate()
    let runs = 0
    app.get('/', (_, reply) => trace.push('handler') ?? (++runs === 1 ? work.then(() => first(reply)) : later(reply, trace)))
    const leader = openFirst(app)
    await trace.until('handler')
    const waiting = Promise.all(Array.from({ length: 20 }, () => get(app)))
    await trace.until('waits', 20)
    return { ...started, leader, work, runs: () => runs, statuses: async () => [...new Set((await waiting).map(each => each.statusCode))] }
  }

  t.test('one of those who wait takes over from a request that fails, is dropped, or whose client leaves', async t => {
    const ok = () => settle().then(() => 'ok')
    const failed = await crowd(t, fail('boom'), ok)
    failed.work.open()
    t.strictSame([await failed.statuses(), failed.runs()], [[200], 2])

    const dropped = await crowd(t, ok, ok)
    await dropped.pages.delete('/')
    t.strictSame([await dropped.statuses(), dropped.runs()], [[200], 2])
    dropped.work.open()

    for (const ending of [() => {}, fail('aborted')]) {
      const left = await crowd(t, ending, ok, app => protocols['HTTP/1.1'].open(app, '/'))
      await (await left.leader).leave().then(left.work.open)
      t.strictSame([await left.statuses(), left.runs()], [[200], 2])
    }
  })

  t.test('responses that are never kept do not make those who wait queue', async t => {
    for (const [answer, status, atOnce] of [[reply => reply.code(404).send(), 404, 21], [() => Readable.from(['x']), 200, 21], [fail('boom'), 500, 2]]) {
      let count = 1
      // A handler ends only once all have begun, but for the one that takes over from a failure.
      const { work, statuses } = await crowd(t, answer, (reply, trace) => trace.until('handler', ++count === atOnce ? atOnce : 21).then(() => answer(reply)))
      work.open()
      t.strictSame(await statuses(), [status])
    }
  })

  t.test('a request whose client leaves while it waits runs no handler', async t => {
    const { app, trace } = await start(t, {}, trace => [trace.spy('a')])
    const work = gate()
    app.get('/', () => trace.push('handler') ?? work.then(fail('boom')))
    const first = await protocols['HTTP/1.1'].open(app, '/')
    await trace.until('handler')
    const second = await protocols['HTTP/1.1'].open(app, '/')
    await trace.until('a.pre', 2).then(settle).then(second.leave)
    await trace.until('a.after').then(work.open)
    t.strictSame([trace.endings.a.outcome, await first.status(), trace.events.filter(each => each === 'handler').length], ['aborted', 500, 1])
  })

  t.test('a request whose client has left before its turn does not wait', async t => {
    const late = gate()
    const { app, trace } = await start(t, {}, trace => [trace.spy('a', { preHandle: () => !trace.events.includes('handler') || late })])
    const work = gate()
    app.get('/', () => trace.push('handler') ?? work)
    const first = get(app)
    await trace.until('handler')
    const second = await protocols['HTTP/1.1'].open(app, '/')
    await trace.until('a.pre', 2).then(second.leave).then(() => late.open(true))
    await trace.until('a.after').then(() => work.open('ok'))
    t.strictSame([(await first).body, trace.events.filter(each => each === 'handler').length], ['ok', 1])
  })

  t.test('two responses of one key that come at once and vary on different headers reach nobody else', async t => {
    const { app, trace } = await start(t, { key: () => 'one' })
    app.get('/:name', async ({ params: { name }, headers }, reply) => {
      trace.push('handler')
      await trace.until('handler', 2)
      return reply.header('vary', name).send(headers[name])
    })
    const visit = value => Promise.all(['a', 'b'].map(async name => (await app.inject({ url: `/${name}`, headers: { [name]: value } })).body))
    t.strictSame([await visit('ann'), await app.interceptorsCompleted().then(() => visit('bo'))], [['ann', 'ann'], ['bo', 'bo']])
  })

  t.test('a response expires', async t => {
    const { app, trace } = await start(t, { ttl: 20 })
    await app.get('/', trace.handler()).inject('/')
    await app.interceptorsCompleted().then(() => sleep(50))
    t.equal(statusOf(await app.inject('/')), 'fwd=miss; stored')
  })

  t.test('a WebSocket handshake passes the cache by', async t => {
    const { app } = await start(t)
    app.get('/', ({ headers }) => headers.upgrade ?? 'page')
    await app.inject('/').then(app.interceptorsCompleted)
    const bodies = await Promise.all(['WebSocket', 'h2c'].map(async upgrade =>
      (await app.inject({ url: '/', headers: { upgrade, connection: 'upgrade' } })).body))
    t.strictSame(bodies, ['WebSocket', 'page'])
  })

  t.test("a miss has our member of Cache-Status after an upstream's, as a hit does", async t => {
    const { app } = await start(t)
    const passOn = (reply, result) => { reply.header('cache-status', 'CDN; hit'); return result }
    app.get('/', (_, reply) => passOn(reply, 'ok')).get('/error', (_, reply) => passOn(reply, new Error('boom')))
    app.get('/hidden', { onSend: async (_, reply) => { reply.removeHeader('cache-status') } }, () => 'ok')
    const statuses = []
    for (const request of ['/', '/', { url: '/', headers: { cookie: 'a=1' } }, '/error', '/hidden', '/hidden']) {
      statuses.push((await app.inject(request)).headers['cache-status'])
      await app.interceptorsCompleted()
    }
    t.strictSame(
      statuses,
      [...['fwd=miss; stored', 'hit', 'fwd=bypass', 'fwd=miss'].map(own => `CDN; hit, fastify-interceptors; ${own}`), undefined, undefined]
    )
  })
}
