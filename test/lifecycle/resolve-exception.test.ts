import { join } from 'node:path'
import fastifyStatic from '@fastify/static'
import t from 'tap'
import { ModelAndView } from '../../lib'
import { bothWays, send, setUp, withViews } from '../helpers/app'
import { scope } from '../helpers/around'
import { ABORTED, onSockets } from '../helpers/sockets'
import { STYLES } from '../helpers/styles'
import { fail, gate, settle, turn } from '../helpers/trace'

const seen = ({ statusCode, body }) => [statusCode, body]

for (const [styleName, style] of Object.entries(STYLES)) {
  /** A spy whose `resolveException` is recorded as `a.resolve:<message>`. */
  const resolver = (trace, name, resolve = () => {}, own = {}) => trace.spy(name, {
    ...own,
    resolveException: style((request, reply, context, error) => {
      trace.push(`${name}.resolve:${error.code ?? error.message ?? error}`)
      return resolve(reply, error)
    })
  })

  async function run (t, awaited, interceptorsOf, handler = fail('boom'), route = {}, request = '/') {
    const before = (app, trace) => {
      withViews()(app)
      app.register(fastifyStatic, { root: join(__dirname, '../fixtures/public'), serve: false })
      app.addHook('onError', async () => trace.push('onError'))
    }
    const { app, trace } = await setUp(t, interceptorsOf, { awaited, before })
    app.route({ method: request.method ?? 'GET', url: '/', ...route, handler })
    const response = await app.inject(request)
    await trace.until('a.after')
    return { app, response, events: trace.events.filter(event => !/\.(pre|after)$/.test(event)).join(' '), ending: trace.endings.a }
  }

  bothWays(t, `a value becomes the result, and the request has still failed: ${styleName}`, async (t, awaited) => {
    const chain = trace => [
      resolver(trace, 'a', undefined, { postHandle: (...args) => ({ data: args[3] }) }),
      resolver(trace, 'b', () => 'fallback'),
      resolver(trace, 'c')
    ]
    const handlers = [
      fail('boom'),
      async () => fail('boom')(),
      async () => new Error('boom'),
      (_, reply) => { setImmediate(() => reply.code(404).type('text/html').send(new Error('boom'))) },
      async (_, reply) => reply.send(new Error('boom'))
    ]
    for (const handler of handlers) {
      const { response, events, ending } = await run(t, awaited, chain, handler)
      t.strictSame(
        [seen(response), events, ending],
        [[200, '{"data":"fallback"}'], 'c.resolve:boom b.resolve:boom a.post', { outcome: 'failed', error: 'boom', status: 200 }]
      )
    }
  })

  bothWays(t, `the ways in which it can answer: ${styleName}`, async (t, awaited) => {
    for (const [resolve, ...expected] of [
      [() => null, 200, /^null$/],
      [() => false, 200, /^false$/],
      [reply => reply.code(404) && { missing: true }, 404, /^{"missing":true}$/],
      [reply => reply.code(409).send('sent'), 409, /^sent$/],
      [reply => { reply.send('sent') }, 200, /^sent$/],
      [reply => reply.redirect('/login'), 302, /^$/],
      [() => new Response('down', { status: 503 }), 503, /^down$/],
      [() => new ModelAndView('hello.eta', { name: 'Bo' }), 200, /Hello Bo/],
      [reply => reply.code(410).view('bye.eta', { name: 'Bo' }), 410, /Bye Bo/],
      [reply => reply.sendFile('css/site.css'), 200, /{/],
      [reply => reply.sendFile('missing.css'), 404, /not found/],
      [reply => reply.callNotFound(), 404, /not found/]
    ]) {
      const { response, events } = await run(t, awaited, trace => [trace.spy('a'), resolver(trace, 'b', resolve)], async (_, reply) => {
        reply.code(500)
        throw new Error('boom')
      })
      t.match(seen(response), expected, String(resolve))
      t.match(events, /^b.resolve:boom a.post( b.concurrent a.concurrent)?$/)
    }
  })

  bothWays(t, `an error is passed on or replaced: ${styleName}`, async (t, awaited) => {
    const conflict = () => Object.assign(new Error('conflict'), { statusCode: 409 })
    for (const replace of [conflict, () => { throw conflict() }, reply => reply.send(conflict())]) {
      const { response, events, ending } = await run(t, awaited, trace => [resolver(trace, 'a'), resolver(trace, 'b', replace)])
      t.strictSame([response.statusCode, events, ending.error], [409, 'b.resolve:boom a.resolve:conflict onError', 'boom'])
    }
    const { response } = await run(t, awaited, trace => [resolver(trace, 'a')], (_, reply) => { reply.code(404).send(new Error('gone')) })
    t.equal(response.statusCode, 404)
  })

  bothWays(t, `it is asked about what is further in, and nothing else: ${styleName}`, async (t, awaited) => {
    for (const [own, expected] of [
      [{ preHandle: fail('boom') }, 'a.resolve:boom'],
      [{ preHandle: () => 'yes' }, 'a.resolve:FST_INTERCEPTORS_INVALID_VERDICT'],
      [{ when: fail('boom') }, 'a.resolve:boom'],
      [{ around: fail('boom') }, 'a.resolve:boom'],
      [{ around: (...args) => args[3]().then(fail('boom')) }, 'handler a.resolve:boom'],
      [{ postHandle: fail('boom') }, 'handler b.post a.resolve:boom'],
      [{ preHandle: () => false }, 'onError']
    ]) {
      let trace
      const { events } = await run(t, awaited, given => [resolver((trace = given), 'a', () => 'fallback'), resolver(trace, 'b', () => 'own', own)], () =>
        trace.push('handler') ?? 'ok')
      t.equal(events, expected)
    }
  })

  bothWays(t, `the errors of hooks, and at an earlier place of parsing and validation: ${styleName}`, async (t, awaited) => {
    const chain = trace => [resolver(trace, 'a', reply => reply.code(422) && 'mapped', { hook: 'onRequest' }), resolver(trace, 'b')]
    const post = body => ({ method: 'POST', url: '/', headers: { 'content-type': 'application/json' }, body })
    for (const [route, request, expected] of [
      [{ preHandler: async () => fail('boom')() }, '/', /^b.resolve:boom a.resolve:boom$/],
      [{ schema: { body: { type: 'object', required: ['id'] } } }, post('{}'), /^a.resolve:FST_ERR_VALIDATION$/],
      [{}, post('{'), /^a.resolve:(?!boom)/]
    ]) {
      const { response, events } = await run(t, awaited, chain, fail('the handler ran'), route, request)
      t.strictSame(seen(response), [422, 'mapped'])
      t.match(events, expected)
    }
  })

  bothWays(t, `every around rolls back, and a rethrow does not undo the answer: ${styleName}`, async (t, awaited) => {
    const { response, events } = await run(t, awaited, trace => [scope(trace, 'a'), resolver(trace, 'b', () => 'fallback'), scope(trace, 'c')])
    t.strictSame([seen(response), events], [[200, 'fallback'], 'a.in c.in c.out:boom b.resolve:boom a.out:boom a.post'])
    const failed = await run(t, awaited, trace => [scope(trace, 'a', { rollback: fail('rollback') }), resolver(trace, 'b', () => 'fallback')])
    t.strictSame([failed.response.json().message, failed.ending.error], ['rollback', 'boom'])
  })

  bothWays(t, `it maps a time limit's error while the handler runs on: ${styleName}`, async (t, awaited) => {
    const work = gate()
    const limit = { around: (request, reply, context, next) => Promise.race([next(), turn().then(fail('slow'))]) }
    const { app, trace } = await setUp(t, trace => [resolver(trace, 'a', reply => reply.code(408).send('too slow')), limit, resolver(trace, 'b')], { awaited })
    app.get('/', () => work.then(() => 'late'))
    t.strictSame(seen(await app.inject('/')), [408, 'too slow'])
    work.open()
    await trace.until('a.after')
    t.strictSame(trace.events, ['a.pre', 'b.pre', 'a.resolve:slow', 'b.after', 'a.after'])
  })
}

t.test('an around that tries to replace an inner error is pointed to resolveException', async t => {
  const { app } = await setUp(t, () => [{ around: (...args) => args[3]().catch(fail('mine')) }])
  app.get('/', fail('boom'))
  t.equal((await send(app, '/')).json().message, 'boom')
  t.match(app.logs[0], { msg: /use resolveException/, err: { message: 'mine' } })
})

t.test('what is thrown need not be an Error', async t => {
  const { app } = await setUp(t, () => [{ resolveException: (request, reply, context, error) => ({ got: error.code ?? error }) }])
  app.get('/:thrown', async ({ params: { thrown } }) => { throw thrown === 'nothing' ? undefined : thrown })
  t.strictSame([(await app.inject('/text')).json(), (await app.inject('/nothing')).json()], [{ got: 'text' }, { got: 'FST_INTERCEPTORS_EMPTY_THROW' }])
})

onSockets(t, 'a client that leaves is no error to resolve', async (t, start) => {
  const { app, trace, leaveAt, ends } = await start(trace => [trace.spy('a', { hook: 'onRequest', resolveException: () => trace.push('resolve') })])
  app.post('/', trace.handler())
  await leaveAt('a.pre', { method: 'POST', body: '{"a"', length: 100 })
  await settle()
  await ends('a.pre a.after', ABORTED)
})
