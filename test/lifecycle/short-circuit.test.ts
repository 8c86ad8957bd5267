import { Readable } from 'node:stream'
import t from 'tap'
import { shortCircuit } from '../../lib'
import { bothWays, send, setUp } from '../helpers/app'
import { scope } from '../helpers/around'
import { STYLES } from '../helpers/styles'

for (const [styleName, style] of Object.entries(STYLES)) {
  for (const hook of ['onRequest', 'preValidation', 'preHandler', 'handler']) {
    bothWays(t, `a hit looks like a miss: ${styleName} at ${hook}`, async (t, awaited) => {
      const cache = style(request => request.query.hit ? shortCircuit({ id: 1, password: 'x' }) : true)
      const chain = trace =>
        [scope(trace, 'a', { postHandle: (...args) => ({ ...args[3], wrapped: true }) }), scope(trace, 'b', { preHandle: cache }), trace.spy('c')]
      const { app, trace } = await setUp(t, chain, { awaited, hook })
      app.get('/', { schema: { response: { 200: { type: 'object', properties: { id: {}, wrapped: {} } } } } }, trace.handler({ id: 1, password: 'x' }))
      const hit = await send(app, '/?hit=1')
      t.strictSame(
        [trace.events.join(' '), trace.endings.a],
        ['a.pre a.in b.pre a.out a.post a.after', { outcome: 'completed', error: undefined, status: 200 }]
      )
      t.strictSame([hit.body, (await send(app, '/')).body], ['{"id":1,"wrapped":true}', '{"id":1,"wrapped":true}'])
    })
  }
}

t.test('any payload that a handler could return will do', async t => {
  const stream = Readable.from(['unsent'])
  for (const [preHandle, ...expected] of [
    [() => shortCircuit(), 200, '', 'completed'],
    [(_, reply) => reply.code(203) && shortCircuit(Readable.from(['x'])), 203, 'x', 'completed'],
    [() => shortCircuit(new Error('boom')), 500, /boom/, 'failed'],
    [(_, reply) => reply.code(401).send('no') && shortCircuit(stream), 401, 'no', 'stopped']
  ]) {
    const { app, trace } = await setUp(t, trace => [trace.spy('a'), { preHandle }])
    app.get('/', trace.handler())
    const { statusCode, body } = await send(app, '/')
    t.match([statusCode, body, trace.endings.a.outcome], expected)
  }
  t.ok(stream.destroyed)
})

t.test('with its JSON beside it, the payload is made only where something has a use for it', async t => {
  const serializer = async (_, reply) => { reply.serializer(JSON.stringify) }
  for (const [outer, route, body, calls] of [
    [{ preHandle: () => true }, {}, '{"from":"json"}', ['json']],
    [{ afterCompletion: (request, reply, { result }) => t.strictSame(result, { from: 'payload' }) }, {}, '{"from":"json"}', ['json', 'payload']],
    [{ postHandle () {} }, {}, '{"from":"payload"}', ['payload']],
    [{ preHandle: () => true }, { preSerialization: async () => {} }, '{"from":"payload"}', ['payload']],
    [{ preHandle: () => true }, { onRequest: serializer }, '{"from":"payload"}', ['payload']]
  ]) {
    const { app, trace } = await setUp(t, trace => [
      outer,
      { preHandle: () => shortCircuit(() => trace.push('payload') ?? { from: 'payload' }, () => trace.push('json') ?? '{"from":"json"}') }
    ])
    t.strictSame([(await send(app.get('/', route, trace.handler()), '/')).body, trace.events], [body, calls])
  }
  const { app, trace } = await setUp(t, () => [{ preHandle: async () => shortCircuit(() => 1, () => { throw new Error('no JSON') }) }])
  t.strictSame([(await send(app.get('/', trace.handler()), '/')).json().message, trace.events], ['no JSON', []])
})
