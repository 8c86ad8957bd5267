import { once } from 'node:events'
import Redis from 'ioredis'
import t from 'tap'
import { idempotency } from '../../lib/stock'
import { setUp } from '../helpers/app'
import { startRedis, startRedisSentinel } from './start'

// What docs/redis.md says of a planned failover.

function connect (t, port) {
  const client = new Redis({ host: '127.0.0.1', port }).on('error', () => {})
  t.teardown(() => client.disconnect())
  return client
}

/** Redis publishes no event for these conditions, so each round trip asks again. */
async function until (isSo) {
  while (!await isSo());
}

/** Returns clients of the old and the new primary, just after Sentinel has switched them. */
async function failOver (t, settings) {
  const first = await startRedis(t, [...settings, '--repl-diskless-sync-delay', '0'])
  const second = await startRedis(t, [...settings, '--replicaof', '127.0.0.1', first.port])
  const [before, after] = [connect(t, first.port), connect(t, second.port)]
  await until(async () => (await after.info('replication')).includes('master_link_status:up'))

  const port = await startRedisSentinel(t, first.port)
  const [sentinel, events] = [connect(t, port), connect(t, port)]
  await events.subscribe('+switch-master')
  const switched = once(events, 'message')
  await until(() => sentinel.call('sentinel', 'failover', 'test').catch(error => {
    if (!error.message.startsWith('NOGOODSLAVE')) throw error
  }))
  await switched
  return [before, after]
}

for (const [name, settings, expected] of [
  ["with Redis's defaults, the handler runs twice for one key", [], { statuses: [200, 200], runs: 2 }],
  ['with min-replicas-to-write 1, the old primary refuses the key', ['--min-replicas-to-write', '1'], { statuses: [503, 200], runs: 1 }]
]) {
  t.test(name, async t => {
    const [before, after] = await failOver(t, settings)
    const result = { statuses: [], runs: 0 }
    async function payOn (redis) {
      const { app } = await setUp(t, () => [idempotency({ scope: () => 'ada', redis })])
      app.post('/', () => ++result.runs)
      result.statuses.push((await app.inject({ method: 'POST', url: '/', headers: { 'idempotency-key': 'k' } })).statusCode)
      await app.interceptorsCompleted()
    }

    // One process has not yet heard of the switch.
    await payOn(before)
    // Sentinel does this some seconds later.
    await before.replicaof('127.0.0.1', after.options.port)
    await after.config('SET', 'repl-diskless-sync-delay', '0')
    await until(() => after.set('writable', 'yes').catch(() => false))
    await payOn(after)
    t.strictSame(result, expected)
  })
}
