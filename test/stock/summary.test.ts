import t from 'tap'
import { accessLog, cache, idempotency, retry, summaryOf, transaction } from '../../lib/stock'
import { send, setUp } from '../helpers/app'
import { fail } from '../helpers/trace'

const linesOf = app => app.logs.filter(log => log.msg === 'request ended')
const again = () => retry({ on: error => error.message === 'again', delay: 0, methods: 'POST' })

t.test("summaryOf says what each stock interceptor did, and so does accessLog's line", async t => {
  const { app, trace } = await setUp(t, trace => [
    accessLog(),
    { afterCompletion (request) { trace.push(summaryOf(request)) } },
    again(),
    transaction(work => work({}), { methods: 'POST' }),
    idempotency({ scope: () => 1 }),
    cache({ ttl: 60_000, include: '/page' })
  ], { server: { level: 'info' } })
  app.get('/page', () => 'ok').get('/plain', () => 'ok')
  app.post('/:failures', request => (request.runs = (request.runs ?? 0) + 1) > request.params.failures ? 'ok' : fail('again')())
  const post = (url, key) => ({ method: 'POST', url, headers: key && { 'idempotency-key': key } })
  const CASES = [
    ['/plain', {}],
    ['/page', { cache: 'miss' }],
    ['/page', { cache: 'hit' }],
    [{ url: '/page', headers: { cookie: 'a=1' } }, { cache: 'bypass' }],
    [post('/1', 'k'), { attempts: 2, idempotency: 'first', transaction: 'committed' }],
    [post('/1', 'k'), { attempts: 1, idempotency: 'replayed', transaction: 'committed' }],
    [post('/2', 'k'), { attempts: 1, transaction: 'rolled back' }],
    [post('/9'), { attempts: 3, transaction: 'rolled back' }]
  ]
  for (const [request, summary] of CASES) {
    await send(app, request).then(app.interceptorsCompleted)
    const line = Object.entries(linesOf(app).at(-1)).filter(([name]) => ['cache', 'attempts', 'transaction', 'idempotency'].includes(name))
    t.strictSame([trace.take(), Object.fromEntries(line)], [[summary], summary], JSON.stringify(request))
  }
  t.throws(() => summaryOf(undefined), { code: 'FST_INTERCEPTORS_INVALID_ARGUMENT' })
})

t.test('attempts counts the runs of the handler under two retries, and an open transaction has no outcome', async t => {
  const { app, trace } = await setUp(
    t,
    trace => [{ afterCompletion (request) { trace.push(summaryOf(request).attempts) } }, again(), again(), transaction(work => work({}))]
  )
  let runs = 0
  app.post('/', request => { runs++; t.equal(summaryOf(request).transaction, undefined); throw new Error('again') })
  await send(app, { method: 'POST', url: '/' }).then(app.interceptorsCompleted)
  t.strictSame([trace.events, runs], [[9], 9])
})

t.test("accessLog's level chooses each line's level, or no line", async t => {
  const level = ({ query }, { statusCode }) => statusCode >= 500 ? 'error' : query.level
  const { app } = await setUp(t, () => [accessLog({ level })], { server: { level: 'info' } })
  app.get('/', () => 'ok').get('/error', fail('boom'))
  for (const url of ['/error', '/?level=warn', '/?level=silent', '/', '/?level=child']) await send(app, url)
  t.strictSame(linesOf(app).map(line => line.level), [50, 40])
  t.match(app.logs.find(log => /afterCompletion/.test(log.msg)), { err: { code: 'FST_INTERCEPTORS_INVALID_RESULT' } })
  t.throws(() => accessLog({ level: 'warn' }), { code: 'FST_INTERCEPTORS_INVALID_OPTION' })
})
