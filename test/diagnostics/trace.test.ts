import t from 'tap'
import { send, setUp } from '../helpers/app'

async function logsAt (t, level) {
  const { app, trace } = await setUp(
    t,
    trace => [trace.spy('timing'), trace.spy('login', { preHandle: () => false }), trace.spy('other', { include: '/other' })],
    { server: { level } }
  )
  app.get('/', trace.handler())
  await send(app, '/')
  return app.logs.filter(log => log.msg.startsWith('interceptor')).map(({ msg, reqId, interceptors, interceptor }) => [reqId, msg, interceptors ?? interceptor])
}

t.test('at trace level a request logs its chain and who stopped it', async t => {
  t.strictSame(await logsAt(t, 'trace'), [['req-1', 'interceptor chain chosen', ['timing', 'login']], ['req-1', 'interceptor stopped the request', 'login']])
  t.strictSame(await logsAt(t, 'debug'), [])
})
