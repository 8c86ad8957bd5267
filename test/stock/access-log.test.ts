import t from 'tap'
import { accessLog } from '../../lib/stock'
import { bothWays, send, setUp } from '../helpers/app'
import { onSockets } from '../helpers/sockets'
import { fail, gate, settle } from '../helpers/trace'

const linesOf = app => app.logs.filter(log => log.msg === 'request ended')

bothWays(t, 'one line a request, however it ends, and no query', async (t, awaited) => {
  const guard = { hook: 'onRequest', order: -1000, include: '/shut', preHandle: () => false }
  const { app, trace } = await setUp(t, () => [guard, accessLog()], { awaited, server: { level: 'info' } })
  app.get('/users/:id', trace.handler()).get('/shut', trace.handler()).get('/error', fail('boom')).post('/body', trace.handler())
  for (const request of [
    '/users/1?token=secret', '/shut', '/error', '/missing?token=secret',
    { method: 'POST', url: '/body', headers: { 'content-type': 'application/json' }, body: '{' }
  ]) await send(app, request)

  const lines = linesOf(app)
  t.strictSame(lines.map(({ method, route, url, status, outcome }) => [method, route, url, status, outcome]), [
    ['GET', '/users/:id', '/users/1', 200, 'completed'],
    ['GET', '/shut', '/shut', 403, 'stopped'],
    ['GET', '/error', '/error', 500, 'failed'],
    ['GET', undefined, '/missing', 404, 'completed'],
    ['POST', '/body', '/body', 400, 'failed']
  ])
  t.ok(lines.every(({ responseTime, reqId }) => responseTime > 0 && reqId))
  t.match(lines[2].err, { message: 'boom' })
  t.notMatch(JSON.stringify(lines), 'secret')
})

t.test('the query is logged on request, as text', async t => {
  const { app } = await setUp(t, () => [accessLog({ query: true })], { server: { level: 'info' } })
  await send(app, '/?a=%0A{"level":50}')
  t.match(linesOf(app), [{ level: 30, url: /^\/\?a=%0A/ }])
})

onSockets(t, 'a client that left has no status', async (t, start) => {
  const { app, trace, leaveAt } = await start(trace => [accessLog(), trace.spy('a')], { server: { level: 'info' } })
  const work = gate()
  app.get('/', async (_, reply) => { trace.push('handler'); await work; reply.hijack() })
  await leaveAt('handler')
  work.open()
  await trace.until('a.after')
  await settle()
  t.strictSame(linesOf(app).map(({ status, outcome }) => [status, outcome]), [[undefined, 'aborted']])
})
