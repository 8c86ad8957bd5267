import { AsyncLocalStorage } from 'node:async_hooks'
import t from 'tap'
import { retry } from '../../lib/stock'
import { send, setUp } from '../helpers/app'
import { connect, head } from '../helpers/clients'
import { elsewhere } from '../helpers/elsewhere'
import { onSockets } from '../helpers/sockets'
import { fail, gate, turn } from '../helpers/trace'

// test/properties/isolation.test.ts mixes these at random.

const users = new AsyncLocalStorage()
const user = () => users.getStore() ?? 'nobody'
const carrying = (value, more) => ({ preHandle (_, __, { carry }) { carry(users, value); return true }, ...more })
const seeing = (trace, name) => Object.fromEntries(['preHandle', 'postHandle', 'resolveException', 'beforeSend', 'afterCompletion'].map(callback =>
  [callback, () => { trace.push(`${name}.${callback} ${user()}`); return callback === 'preHandle' || undefined }]))
const losing = (request, reply, done) => elsewhere(done)

t.test("a route that has served a request before the first carry keeps another request's value out", async t => {
  const { app } = await setUp(t, () => [carrying('ada', { include: '/outer' })])
  app.get('/inner', () => user()).get('/outer', async () => (await app.inject('/inner')).body)
  app.get('/error', fail('boom')).setErrorHandler(() => user())
  t.strictSame([(await send(app, '/inner')).body, (await send(app, '/outer')).body, (await send(app, '/error')).body], ['nobody', 'nobody', 'nobody'])
})

t.test('from preHandle, a value holds for the rest of the request', async t => {
  const late = { async preHandle (_, __, { carry }) { await turn(); carry(users, 'ada'); return true } }
  for (const login of [carrying('ada'), late]) {
    for (const hook of ['onRequest', 'preHandler']) {
      const { app, trace } = await setUp(
        t,
        trace => [{ ...seeing(trace, 'a'), hook: 'onRequest' }, { ...login, hook }, { ...seeing(trace, 'b'), hook: 'handler' }]
      )
      app.addHook('preValidation', losing).addHook('preHandler', losing).addHook('onSend', (_, __, ___, done) => elsewhere(done))
      app.setErrorHandler(() => user()).get('/error', fail('boom'))
      app.get('/', (_, reply) => { const seen = user(); elsewhere(() => reply.send(seen)) })
      for (const url of ['/', '/error']) {
        t.equal((await send(app, url)).body, 'ada')
        await app.interceptorsCompleted()
        const [first, ...rest] = trace.take()
        t.strictSame([first, rest.length, rest.filter(event => !event.endsWith('ada'))], ['a.preHandle nobody', 7, []])
      }
    }
  }
})

t.test('from around, it holds until next() settles, and the latest value wins', async t => {
  const { app, trace } = await setUp(t, trace => [
    carrying('ada'),
    seeing(trace, 'outer'),
    { around (_, __, { carry }, next) { carry(users, 'system'); return next() } },
    seeing(trace, 'inner')
  ])
  t.equal((await send(app.get('/', { preHandler: losing }, () => user()), '/')).body, 'system')
  t.strictSame(trace.events.filter(event => event.endsWith('system')), ['inner.preHandle system', 'inner.postHandle system'])
  t.equal(trace.events.filter(event => event.endsWith('ada')).length, 6)
})

t.test("each attempt gets its around's value, beneath that of an inner preHandle", async t => {
  const attempts = new AsyncLocalStorage()
  const repeating = {
    async around (_, __, { carry }, next) {
      for (const attempt of [1, 2]) {
        carry(attempts, attempt)
        carry(users, 'outer')
        await (attempt === 1 ? next() : next.again())
      }
    }
  }
  const { app } = await setUp(t, () => [retry({ on: () => true }), repeating, carrying('inner')])
  t.equal((await send(app.get('/', () => `${attempts.getStore()} ${user()}`), '/')).body, '2 inner')
})

t.test('what the app enters itself is left alone', async t => {
  const { app } = await setUp(t, () => [carrying('ada', { include: '/outer' }), { around: (_, __, ___, next) => next() }])
  app.get('/inner', () => user()).get('/outer', () => users.run('system', async () => (await app.inject('/inner')).body))
  t.strictSame([(await send(app, '/outer')).body, (await users.run('test', () => send(app, '/inner'))).body], ['system', 'test'])
})

t.test("it does not reach the connection's next request", async t => {
  const { app } = await setUp(t, () => [carrying('ada', { include: '/in', hook: 'onRequest' })])
  app.addHook('onRequest', async (request, reply) => { reply.header('x-user', user()) }).get('/in', () => `[${user()}]`).get('/out', () => `[${user()}]`)
  const client = await connect(app)
  client.socket.write(head('GET', '/in') + head('GET', '/out'))
  await client.until('[nobody]')
  client.socket.write(head('GET', '/out', { connection: 'close' }))
  await client.closed
  t.strictSame(client.received.match(/x-user: \w+|\[\w+\]/g), ['x-user: ada', '[ada]', 'x-user: nobody', '[nobody]', 'x-user: nobody', '[nobody]'])
})

onSockets(t, 'afterCompletion has it after the client has left', async (t, start) => {
  const work = gate()
  const { app, trace, leaveAt } = await start(trace => [seeing(trace, 'a'), carrying('ada')])
  app.get('/', () => trace.push('handler') ?? work)
  await leaveAt('handler')
  work.open('late')
  await app.interceptorsCompleted()
  t.equal(trace.events.at(-1), 'a.afterCompletion ada')
})

t.test('carry takes a storage', async t => {
  for (const storage of ['ada', { run () {} }, {}]) {
    const { app } = await setUp(t, () => [{ preHandle: (_, __, { carry }) => carry(storage, users) ?? true }])
    t.match((await send(app.get('/', () => 'ok'), '/')).json(), { code: 'FST_INTERCEPTORS_INVALID_ARGUMENT', message: /Give an AsyncLocalStorage/ })
  }
})

t.test("a request's only value, which an around has carried, is gone in afterCompletion", async t => {
  const seen = []
  const around = (_, __, { carry }, next) => { carry(users, 'ada'); return next() }
  const { app } = await setUp(t, () => [{ around, afterCompletion () { seen.push(user()) } }])
  await send(app.get('/', () => seen.push(user())), '/')
  t.strictSame(seen, ['ada', 'nobody'])
})
