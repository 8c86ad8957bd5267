import t from 'tap'
import { defineInterceptor, observer } from '../../lib'
import { bothWays, send, setUp } from '../helpers/app'
import { fail, settle, turn } from '../helpers/trace'

const styles = {
  sync: callback => callback,
  async: callback => async (...args) => {
    await turn()
    return callback(...args)
  }
}
const slowOnSend = app => { app.addHook('onSend', async () => { await turn() }) }

const stops = {
  'false with nothing sent': [() => false, 403, /"code":"FST_INTERCEPTORS_FORBIDDEN"/],
  'false with a status': [reply => reply.code(401) && false, 401, /^$/],
  'false with a status of 200': [reply => reply.code(200) && false, 200, /^$/],
  'false after send': [reply => reply.code(401).send({ login: true }) && false, 401, /^{"login":true}$/],
  'reply after send': [reply => reply.send('cached'), 200, /^cached$/],
  'reply, which sends later': [reply => { setImmediate(() => reply.send('later')); return reply }, 200, /^later$/],
  'nothing after send': [reply => { reply.send('cached') }, 200, /^cached$/],
  'a redirect': [reply => reply.redirect('/login'), 302, /^$/],
  'a raw response': [reply => { reply.raw.writeHead(429).end('raw') }, 429, /^raw$/],
  'a hijack': [reply => { reply.hijack().raw.writeHead(429).end('raw'); return false }, 429, /^raw$/],
  callNotFound: [reply => { reply.callNotFound(); return false }, 404, /not found/]
}

for (const [styleName, style] of Object.entries(styles)) {
  for (const hook of ['onRequest', 'preHandler']) {
    for (const before of [undefined, slowOnSend]) {
      const variant = `${styleName} at ${hook}${before ? ', behind an async onSend hook' : ''}`
      const run = async (t, awaited, verdict) => {
        const chain = trace => [trace.spy('a'), trace.spy('b', { preHandle: style((_, reply) => verdict(reply)) }), trace.spy('c')]
        const { app, trace } = await setUp(t, chain, { awaited, hook, before })
        app.get('/', trace.handler())
        return { response: await send(app, '/'), app, trace }
      }

      bothWays(t, `stopping: ${variant}`, async (t, awaited) => {
        for (const [name, [verdict, status, body]] of Object.entries(stops)) {
          const { response, app, trace } = await run(t, awaited, verdict)
          t.match([response.statusCode, response.body], [status, body], name)
          t.strictSame([trace.events, trace.endings.a, app.logs], [['a.pre', 'b.pre', 'a.after'], { outcome: 'stopped', error: undefined, status }, []], name)
        }
      })

      bothWays(t, `true after a reply stops, and has succeeded: ${variant}`, async (t, awaited) => {
        const { response, trace } = await run(t, awaited, reply => reply.send('cached') && true)
        t.equal(response.body, 'cached')
        t.strictSame(trace.events, ['a.pre', 'b.pre', 'b.after', 'a.after'])
        t.equal(trace.endings.b.outcome, 'stopped')
      })

      bothWays(t, `any other value keeps the handler shut: ${variant}`, async (t, awaited) => {
        for (const value of [undefined, null, 0, 1, '', 'true', { secret: 'hunter2' }]) {
          const { response, trace } = await run(t, awaited, () => value)
          t.match(response.json(), { statusCode: 500, code: 'FST_INTERCEPTORS_INVALID_VERDICT', message: /"b" returned .* Return true/ })
          t.notMatch(response.body, 'hunter2')
          t.strictSame([trace.events, trace.endings.a.outcome], [['a.pre', 'b.pre', 'a.after'], 'failed'])
        }
      })

      bothWays(t, `a throw keeps the handler shut: ${variant}`, async (t, awaited) => {
        const cases = [
          [undefined, 500, 'FST_INTERCEPTORS_EMPTY_THROW'],
          [0, 500, 'FST_INTERCEPTORS_EMPTY_THROW'],
          ['text', 500, 'text'],
          [Object.assign(new Error('who'), { statusCode: 401 }), 401, 'who']
        ]
        for (const [thrown, status, error] of cases) {
          const { response, trace } = await run(t, awaited, () => { throw thrown })
          t.equal(response.statusCode, status)
          t.strictSame([trace.events, trace.endings.a], [['a.pre', 'b.pre', 'a.after'], { outcome: 'failed', error, status }])
        }
      })

      bothWays(t, `a throw after a reply is logged, and the reply stands: ${variant}`, async (t, awaited) => {
        const { response, app, trace } = await run(t, awaited, reply => reply.code(401).send('no') && fail('late')())
        t.strictSame([response.statusCode, response.body], [401, 'no'])
        t.has(trace.endings.a, { outcome: 'failed', error: 'late' })
        t.match(app.logs, [{ msg: /"b" failed after the request was answered/ }])
      })
    }
  }
}

t.test("the 403 is in the app's error format, and is no failure", async t => {
  const { app, trace } = await setUp(t, trace => [trace.spy('a'), { preHandle: () => false }])
  app.setErrorHandler(async error => ({ problem: error.message }))
  app.get('/', trace.handler())
  const response = await send(app, '/')
  t.strictSame([response.statusCode, response.json()], [403, { problem: 'Forbidden' }])
  t.strictSame(trace.endings.a, { outcome: 'stopped', error: undefined, status: 403 })
})

t.test('the body is parsed at preHandler and unread at onRequest', async t => {
  const bodies = []
  const preHandle = request => bodies.push(request.body) > 0
  const { app, trace } = await setUp(t, () => [{ preHandle }, { preHandle, hook: 'onRequest' }])
  app.post('/', trace.handler())
  await send(app, { method: 'POST', url: '/', payload: { id: 1 } })
  t.strictSame(bodies, [undefined, { id: 1 }])
})

bothWays(t, "a later preHandler hook's answer keeps the handler shut while postHandle holds it", async (t, awaited) => {
  const denials = [
    async (_, reply) => { reply.code(401).send('no') },
    async (_, reply) => reply.code(401).send('no'),
    (_, reply, done) => { reply.code(401).send('no'); done() }
  ]
  for (const own of [{ postHandle: async () => { await settle() } }, { postHandle: () => settle() }, { around: (...args) => args[3]().then(settle) }]) {
    for (const preHandler of denials) {
      const { app, trace } = await setUp(t, () => [own], { awaited })
      app.get('/', { preHandler }, trace.handler())
      const response = await send(app, '/')
      t.strictSame([response.statusCode, response.body, trace.events], [401, 'no', []])
    }
  }
})

bothWays(t, 'context holds the route, and state that is private', async (t, awaited) => {
  const seen = []
  const counter = step => defineInterceptor({
    preHandle (request, reply, context) {
      context.state.count = (context.state.count ?? 0) + step
      return context.outcome === undefined
    },
    afterCompletion (request, reply, { state, route }) { seen.push({ state, route }) }
  })
  const { app } = await setUp(t, () => [counter(1), counter(10)], { awaited })
  app.route({ method: ['GET', 'PUT'], url: '/users/:id', config: { role: 'admin' }, handler: async function showUser () { return 'ok' } })
  await send(app, '/users/1')
  await send(app, { method: 'PUT', url: '/users/2' })
  await send(app, '/missing')
  t.strictSame(seen.map(({ state }) => state.count), [10, 1, 10, 1, 10, 1])
  t.match(seen[0].route, { method: 'GET', url: '/users/:id', config: { role: 'admin' } })
  t.match(seen[0].route.handler.name, 'showUser')
  t.equal(seen[2].route.method, 'PUT')
  t.equal(seen[4].route, undefined)
})

t.test('a class instance is `this` in every callback, and names itself', async t => {
  class Audit {
    #calls = []
    include = '/'
    get calls () { return this.#calls }
    when () { return this.#calls.push('when') > 0 }
    preHandle () { return this.#calls.push('pre') > 0 }
    around (request, reply, context, next) { this.#calls.push('around'); return next() }
    postHandle () { this.#calls.push('post') }
    afterCompletion () { this.#calls.push('after') }
  }
  for (const adapt of [audit => audit, audit => ({ interceptor: audit }), observer]) {
    const audit = new Audit()
    const { app, trace } = await setUp(t, () => [adapt(audit)])
    app.get('/', trace.handler())
    await send(app, '/')
    t.strictSame(audit.calls, ['when', 'pre', 'around', 'post', 'after'])
    t.match(app.printInterceptors(), 'Audit')
  }
})

t.test('an observer never stops a request', async t => {
  const preHandles = [
    () => {}, async () => { await turn() }, () => false, (_, reply) => reply.header('x', '1'),
    async (_, reply) => reply.header('x', '1'), undefined
  ]
  const { app, trace } = await setUp(t, trace => preHandles.map(preHandle => observer({ preHandle, afterCompletion: () => trace.push('after') })))
  app.get('/', trace.handler())
  t.equal((await send(app, '/')).body, 'ok')
  t.strictSame(trace.events, ['handler', ...preHandles.map(() => 'after')])
})

t.test('an observer that throws fails the request', async t => {
  const { app, trace } = await setUp(t, () => [observer({ preHandle: async () => fail('boom')() })])
  app.get('/', trace.handler())
  t.equal((await send(app, '/')).statusCode, 500)
  t.strictSame(trace.events, [])
})

t.test('an afterCompletion that throws is logged, and the rest run one at a time', async t => {
  const { app, trace } = await setUp(t, trace => [
    trace.spy('a'),
    trace.spy('b', { afterCompletion: () => turn().then(() => trace.push('b.done')).then(fail('async')) }),
    trace.spy('c', { afterCompletion: fail('sync') }),
    trace.spy('d', { afterCompletion: async (_, reply) => reply })
  ])
  app.get('/', trace.handler())
  t.equal((await send(app, '/')).body, 'ok')
  await trace.until('a.after')
  t.strictSame(trace.events.slice(-5), ['d.after', 'c.after', 'b.after', 'b.done', 'a.after'])
  t.strictSame(trace.endings.a, { outcome: 'completed', error: undefined, status: 200 })
  t.match(app.logs, [{ msg: /"c" failed/, err: { message: 'sync' } }, { msg: /"b" failed/, err: { message: 'async' } }])
})
