import { PassThrough } from 'node:stream'
import t from 'tap'
import interceptorsPlugin, { ModelAndView } from '../../lib'
import { bothWays, send, setUp, withViews } from '../helpers/app'
import { scope } from '../helpers/around'
import { connect, head, rawRequest } from '../helpers/clients'
import { onSockets } from '../helpers/sockets'
import { fail, gate, settle } from '../helpers/trace'

// A route keeps only the hooks that its interceptors need.

const hooksOf = app =>
  [...new Set(app.printRoutes({ includeHooks: true, method: 'GET' }).match(/(?<=interceptors)(PreHandler|OnSend|OnResponse)/g))].sort().join(' ')

t.test('each kind of interceptor keeps the hooks that it needs, and the app keeps its own', async t => {
  for (const [interceptor, hooks] of [
    [{ include: '/other', afterCompletion () {} }, ''],
    [{ preHandle: () => true }, 'PreHandler'],
    [{ around: (...args) => args[3]() }, 'OnSend PreHandler'],
    [{ afterCompletion () {} }, 'OnResponse OnSend PreHandler']
  ]) {
    const { app, trace } = await setUp(t, () => [interceptor])
    app.get('/', { exposeHeadRoute: false }, () => 'ok')
    for (const hook of ['preHandler', 'onSend', 'onResponse']) app.addHook(hook, async () => trace.push(hook))
    for (let count = 0; count < 2; count++) t.strictSame([(await send(app, '/')).body, trace.take()], ['ok', ['preHandler', 'onSend', 'onResponse']])
    t.equal(hooksOf(app), hooks)
  }
})

t.test('on a route without payload hooks, only beforeSend and a stream need the onSend hook', async t => {
  for (const [interceptor, hooks] of [[{ postHandle () {}, afterCompletion () {} }, 'OnResponse PreHandler'], [{ beforeSend () {} }, 'OnSend PreHandler']]) {
    const { app } = await setUp(t, () => [interceptor])
    t.strictSame([(await send(app.get('/', { exposeHeadRoute: false }, () => 'ok'), '/')).body, hooksOf(app)], ['ok', hooks])
  }
})

for (const sender of ['handler', 'error handler']) {
  onSockets(t, `a stream of the ${sender} ends in cleanup on such a route, when it breaks and when its client leaves`, async (t, start) => {
    const { app, trace, open } = await start(trace => [{ afterCompletion: (request, reply, { outcome }) => trace.push(outcome) }])
    const streams = [new PassThrough(), new PassThrough()]
    const streamOf = ({ params }) => trace.push('sent') ?? streams[params.id]
    app.setErrorHandler((_error, request) => streamOf(request)).get('/:id', sender === 'handler' ? streamOf : fail('boom'))
    streams[0].write('first')
    await (await open('/0')).until('first')
    streams[0].destroy(new Error('disk'))
    await app.interceptorsCompleted()
    const client = await open('/1')
    await trace.until('sent', 2)
    await client.leave().then(app.interceptorsCompleted)
    t.strictSame(trace.events, ['sent', 'failed', 'sent', sender === 'handler' ? 'aborted' : 'failed'])
  })
}

for (const usual of [[], [{ preHandle: () => true }], [{ postHandle () {} }]]) {
  bothWays(t, `an odd spelling gets its whole lifecycle on a route whose usual chain has ${Object.keys(usual[0] ?? { nothing: 0 })}`, async (t, awaited) => {
    for (const isFirst of [true, false]) {
      const own = { exclude: '/public/**', hook: 'handler', beforeSend: (request, reply, context, body) => `<${body}>` }
      const { app, trace } = await setUp(t, trace => [...usual, scope(trace, 'a', own)], { awaited, server: { logger: false } })
      const work = gate()
      app.setErrorHandler(async error => error.message)
      app.get('/public/:name', { onSend: async (request, reply, body) => `[${body}]` }, ({ query }) => query.slow
        ? trace.push('handler') ?? work
        : query.fail ? fail('boom')() : 'ok')
      if (!isFirst) t.strictSame([(await rawRequest(app, '/public/a')).body, trace.take()], ['[ok]', []])
      for (const [query, body, events] of [['', '[<ok>]', 'a.out a.post'], ['?fail=1', '[<boom>]', 'a.out:boom']]) {
        t.equal((await rawRequest(app, `/public/..%2Fsecret${query}`)).body, body)
        await app.interceptorsCompleted()
        t.equal(trace.take().join(' '), `a.pre a.in ${events} a.after`)
      }
      t.strictSame([(await rawRequest(app, '/public/a')).body, trace.take()], ['[ok]', []])

      const { socket } = await connect(app)
      socket.write(head('GET', '/public/..%2Fsecret?slow=1'))
      await trace.until('handler')
      socket.destroy()
      settle().then(settle).then(work.open)
      await app.close()
      t.strictSame([trace.events.at(-1), trace.endings.a.outcome], ['a.after', 'aborted'], 'close() waits')
    }
  })
}

t.test('a URL that a hook rewrites, and a call of the not-found handler, bring in their interceptors', async t => {
  const before = app => {
    app.addHook('onRequest', (request, reply, done) => {
      if (request.query.lost) return void reply.callNotFound() // eslint-disable-line no-void
      done()
    })
  }
  const { app, trace } = await setUp(
    t,
    trace => [trace.spy('a', { exclude: '/open', when: request => request.is404, beforeSend: () => 'changed' })],
    { before, server: { logger: false } }
  )
  app.get('/open', () => 'ok')
  t.strictSame([(await send(app, '/open')).body, trace.take()], ['ok', []])
  t.strictSame(
    [(await send(app, '/open?lost=1')).statusCode, (await send(app, '/missing')).body, trace.take()],
    [404, 'changed', ['a.pre', 'a.post', 'a.after']]
  )

  const rewritten = await setUp(t, trace => [trace.spy('a', { include: '/admin' })], {
    server: { rewriteUrl: ({ url }) => url === '/old' ? '/admin' : url, logger: false }
  })
  rewritten.app.get('/admin', () => 'ok').get('/open', () => 'ok')
  for (const url of ['/open', '/old']) await send(rewritten.app, url)
  t.strictSame(rewritten.trace.events, ['a.pre', 'a.post', 'a.after'])
})

t.test('a not-found handler that sends a stream gets its cleanup', async t => {
  const { app, trace } = await setUp(t, trace => [trace.spy('a')])
  app.setNotFoundHandler(() => new PassThrough().end('page')).get('/', (_, reply) => reply.callNotFound())
  for (const url of ['/', '/missing']) t.strictSame([(await send(app, url)).body, trace.take().at(-1)], ['page', 'a.after'])
})

t.test("a route's methods and its HEAD twin each get their own interceptors, whichever comes first", async t => {
  const { app, trace } = await setUp(
    t,
    trace => [trace.spy('a', { methods: ['POST', 'HEAD'], beforeSend: (_, reply) => { reply.header('x-a', '1') } })],
    { server: { logger: false } }
  )
  app.route({ method: ['GET', 'POST'], url: '/', handler: () => 'ok' })
  for (const [method, events] of [['GET', []], ['POST', ['a.pre', 'a.post', 'a.after']], ['HEAD', ['a.pre', 'a.post', 'a.after']], ['GET', []]]) {
    t.strictSame([(await send(app, { method, url: '/' })).headers['x-a'], trace.take()], [events.length > 0 ? '1' : undefined, events], method)
  }
})

t.test('reply.elapsedTime counts, and a page is rendered, on a route that has shed its hooks', async t => {
  const times = []
  const { app } = await setUp(
    t,
    () => [{ include: '/guarded', preHandle: (_, reply) => times.push(reply.elapsedTime) > 0 }],
    { before: withViews(), server: { logger: false } }
  )
  for (const url of ['/guarded', '/open']) app.get(url, async (_, reply) => times.push(reply.elapsedTime) && new ModelAndView('hello.eta', { name: 'Bo' }))
  for (const url of ['/guarded', '/open', '/guarded', '/open']) t.equal((await app.inject(url)).body, '<p>Hello Bo</p>')
  t.strictSame(times.map(time => time > 0 && time < 60_000), Array(6).fill(true))
})

t.test('a route that has the hooks of two registrations sheds both', async t => {
  const { app, trace } = await setUp(t, () => [], {
    awaited: false,
    before: app => app.register(async scope => { await scope.register(interceptorsPlugin); scope.get('/', { exposeHeadRoute: false }, () => 'ok') })
  })
  t.strictSame([(await send(app, '/')).body, trace.events, hooksOf(app)], ['ok', [], ''])
})
