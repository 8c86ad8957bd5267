import t from 'tap'
import { startExample } from '../helpers/example'
import { startPostgres, startRedis } from './start'

t.setTimeout(300_000)
t.test('two copies of the example on one PostgreSQL and one Redis', async t => {
  const [{ port, user, database }, redis] = await Promise.all([startPostgres(t), startRedis(t)])
  const env = { DATABASE_URL: `postgres://${user}@127.0.0.1:${port}/${database}`, REDIS_URL: `redis://127.0.0.1:${redis.port}` }
  const copies = [startExample(t, '0', env), startExample(t, '0', env)]
  const [one, other] = await Promise.all(copies.map(copy => copy.address()))
  const shop = (origin, method, path, headers) =>
    fetch(`${origin}/shop${path}`, { method, headers: { 'x-user': 'ada', ...headers } }).then(response => response.json())

  const paid = await shop(one, 'POST', '/payments', { 'idempotency-key': 'k', 'x-try': 'paid' })
  t.strictSame([paid, await shop(other, 'POST', '/payments', { 'idempotency-key': 'k' })], [{ receipt: '1' }, { receipt: '1' }])
  const [{ calls }] = await (await fetch(`${one}/lifecycle/recordings/paid`)).json()
  t.equal(calls.filter(({ callback }) => callback === 'database').map(({ name }) => name).join(' '), 'BEGIN INSERT INSERT INSERT COMMIT')

  t.strictSame(await shop(one, 'GET', '/catalog'), ['tea', 'cake'])
  await shop(other, 'POST', '/catalog/scones')
  t.strictSame(await shop(one, 'GET', '/catalog'), ['tea', 'cake', 'scones'])

  const loggedIn = await fetch(`${one}/login`, { method: 'POST', body: new URLSearchParams({ username: 'demo', password: 'demo' }), redirect: 'manual' })
  t.equal((await fetch(`${other}/api/me`, { headers: { cookie: loggedIn.headers.get('set-cookie').split(';')[0] } })).status, 200)

  const home = () => fetch(one, { headers: { cookie: loggedIn.headers.get('set-cookie').split(';')[0] }, signal: AbortSignal.timeout(10_000) })
  redis.signal('SIGSTOP')
  t.equal((await home()).status, 500, 'a Redis that hangs')
  await redis.stop()
  t.equal((await home()).status, 500, 'a Redis that is gone')
  await redis.start()

  t.strictSame(await Promise.all(copies.map(({ child, exited }) => child.kill() && exited)), [0, 0])
  for (const [name, url] of [['DATABASE_URL', `postgres://nobody:hunter2@127.0.0.1:${port}/none`], ['REDIS_URL', `redis://127.0.0.1:${redis.port}`]]) {
    if (name === 'REDIS_URL') await redis.stop()
    const broken = startExample(t, '0', { ...env, [name]: url })
    t.strictSame([(await broken.until(new RegExp(`${name}.*`)))[0].includes('hunter2'), await broken.exited], [false, 1])
  }
})
