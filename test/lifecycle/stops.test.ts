import t from 'tap'
import { send, setUp } from '../helpers/app'
import { scope } from '../helpers/around'
import { fail, turn } from '../helpers/trace'

// A stop keeps the handler shut, and touches no other request.

t.test('a route that a preValidation guard does not match is left alone', async t => {
  const { app } = await setUp(t, () => [{ hook: 'preValidation', include: '/admin', preHandle: () => false }])
  t.equal((await send(app.get('/', () => 'open'), '/')).body, 'open')
})

t.test('an around that throws after a stop is logged, and the stop stands', async t => {
  const { app, trace } = await setUp(t, trace => [scope(trace, 'a', { commit: fail('commit') }), { preHandle: () => false }])
  t.equal((await app.get('/', trace.handler()).inject('/')).statusCode, 403)
  await trace.until('a.after')
  t.match(app.logs, [{ msg: 'around of interceptor "a" failed after the request was answered', err: { message: 'commit' } }])
})

t.test('a guard that writes the response by hand ends the arounds before that response ends', async t => {
  const { app, trace } = await setUp(t, trace => [scope(trace, 'a'), {
    preHandle (_, { raw }) {
      raw.writeHead(401).write('no')
      trace.until('a.out').then(() => raw.end())
      return false
    }
  }])
  t.match(await send(app.get('/', trace.handler()), '/'), { statusCode: 401, body: 'no' })
  t.strictSame([trace.events, trace.endings.a.outcome], [['a.pre', 'a.in', 'a.out', 'a.after'], 'stopped'])
})

t.test("a later hook's answer keeps the handler shut while a slow onSend hook has it", async t => {
  const { app, trace } = await setUp(t, trace => [trace.spy('a')])
  app.addHook('onSend', () => turn())
  app.get('/', { preHandler: async (_, reply) => { reply.code(401).send('no') } }, trace.handler())
  t.match(await send(app, '/'), { statusCode: 401, body: 'no' })
  t.notOk(trace.events.includes('handler'))
})
