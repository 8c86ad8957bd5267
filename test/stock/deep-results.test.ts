import t from 'tap'
import { cache, idempotency } from '../../lib/stock'
import { send, setUp } from '../helpers/app'

/** The date makes the replay take the slower, recursive way. */
const nested = depth => Array.from({ length: depth }).reduce((inner, _, level) => level % 2 ? { inner, beside: 1 } : [inner], new Date(0))

t.test('a result is kept up to 1,000 levels deep, and a deeper one is sent but not kept', async t => {
  for (const [depth, isKept] of [[1000, true], [1001, false], [3000, false]]) {
    const { app, trace } = await setUp(t, () => [idempotency({ scope: () => 1 }), cache({ ttl: 60_000 })])
    app.route({ method: ['GET', 'POST'], url: '/', handler: ({ method }) => trace.push(method) ?? nested(depth) })
    const responses = []
    for (const method of ['POST', 'POST', 'GET', 'GET']) responses.push(await send(app, { method, url: '/', headers: { 'idempotency-key': 'k' } }))
    t.strictSame(responses.map(({ statusCode }) => statusCode), [200, isKept ? 200 : 409, 200, 200])
    t.strictSame([responses[3].body === responses[0].body, trace.events.length], [true, isKept ? 2 : 3])
  }
})
