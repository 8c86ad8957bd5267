import t from 'tap'
import { shortCircuit } from '../../lib'
import { bothWays, send, setUp } from '../helpers/app'
import { STYLES } from '../helpers/styles'
import { fail } from '../helpers/trace'

const HOOKS = ['onRequest', 'preValidation', 'preHandler']
const strict = { body: { type: 'object', required: ['id'] } }

bothWays(t, "each place comes before the route's own hook of that name, and 'handler' after them all", async (t, awaited) => {
  const { app, trace } = await setUp(t, trace => [...HOOKS, 'handler'].toReversed().map(hook => trace.spy(hook, { hook })), { awaited })
  app.get('/', Object.fromEntries(HOOKS.map(hook => [hook, async () => trace.push(hook)])), trace.handler())
  await send(app, '/')
  t.strictSame(trace.events.slice(0, 9), [...HOOKS.flatMap(hook => [`${hook}.pre`, hook]), 'handler.pre', 'handler', 'handler.post'])
  t.match(app.printInterceptors(), 'onRequest (onRequest)\n├── preValidation (preValidation)\n├── preHandler\n└── handler (handler)')
})

bothWays(t, "at preValidation a stranger gets 401 and not the schema's 400, however the guard was added", async (t, awaited) => {
  const guard = { hook: 'preValidation', preHandle: (request, reply) => request.body.token === 'right' || reply.code(401).send() }
  const ways = {
    'in the options': { interceptors: [guard] },
    'by default': { interceptors: [{ preHandle: guard.preHandle }], hook: 'preValidation' },
    'by addInterceptor': { prepare: app => app.after(() => { app.addInterceptor(guard) }) },
    'in an onReady hook': { before: app => { app.addHook('onReady', async () => { app.addInterceptor(guard) }) } },
    "in the route's config": { config: { interceptors: [guard] } },
    "in the route's config, beside a hook": { config: { interceptors: [guard] }, prepare: app => app.addHook('preValidation', async () => {}) }
  }
  for (const [way, { interceptors = [], prepare, config, ...options }] of Object.entries(ways)) {
    const { app, trace } = await setUp(t, () => interceptors, { awaited, ...options })
    prepare?.(app)
    app.post('/', { schema: strict, config }, trace.handler())
    const statusOf = async body => (await app.inject({ method: 'POST', url: '/', body })).statusCode
    t.strictSame([await statusOf({}), await statusOf({ token: 'right' }), await statusOf({ token: 'right', id: 1 })], [401, 400, 200], way)
  }
})

t.test('an app that does not use preValidation has no such hook', async t => {
  const { app, trace } = await setUp(t, trace => [trace.spy('a')])
  await send(app.get('/', trace.handler()), '/')
  t.strictSame(
    app.printRoutes({ includeHooks: true }).match(/(?<=• \()\w+/g).slice(0, 5).sort(),
    ['onError', 'onRequest', 'onResponse', 'onSend', 'preHandler']
  )
  t.notMatch(app.printRoutes({ includeHooks: true }), /preValidation|preSerialization/)
})

for (const [styleName, style] of Object.entries(STYLES)) {
  bothWays(t, `at 'handler' a cache comes after the route's own check: ${styleName}`, async (t, awaited) => {
    const { app, trace } = await setUp(t, () => [{ hook: 'handler', preHandle: style(() => shortCircuit('cached')) }], { awaited })
    app.get('/', { preHandler: async (request, reply) => request.query.user ? undefined : reply.code(401).send('no') }, trace.handler())
    t.strictSame(
      [(await app.inject('/')).body, (await app.inject('/?user=bo')).body, (await app.inject('/missing')).body, trace.events],
      ['no', 'cached', 'cached', []]
    )
  })

  bothWays(t, `at 'handler' a guard keeps the handler shut: ${styleName}`, async (t, awaited) => {
    for (const [verdict, status] of [
      [() => false, 403],
      [fail('boom'), 500],
      [reply => { setImmediate(() => reply.code(401).send()); return reply }, 401],
      [reply => reply.callNotFound(), 404]
    ]) {
      const { app, trace } = await setUp(t, trace => [trace.spy('a'), { hook: 'handler', preHandle: style((_, reply) => verdict(reply)) }], { awaited })
      app.get('/', trace.handler())
      t.strictSame([(await send(app, '/')).statusCode, trace.events], [status, ['a.pre', 'a.after']])
    }
  })
}
