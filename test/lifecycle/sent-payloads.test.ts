import { EventEmitter } from 'node:events'
import t from 'tap'
import { ModelAndView } from '../../lib'
import { send, setUp, withViews } from '../helpers/app'
import { connect, head } from '../helpers/clients'
import { seen, tx } from '../helpers/replies'
import { settle, turn } from '../helpers/trace'

// A payload goes out as it was sent, however it was sent.

t.test('a page is rendered for a request whose upload was left unread', async t => {
  const { app } = await setUp(t, () => [], { before: withViews() })
  app.addContentTypeParser('text/csv', (_, payload, done) => { done(null) })
  app.post('/', async ({ raw }) => {
    // eslint-disable-next-line no-unreachable-loop
    for await (const chunk of raw) return new ModelAndView('hello.eta', { name: String(chunk) })
  })
  const client = await connect(app)
  client.socket.write(head('POST', '/', { 'content-type': 'text/csv', 'content-length': 100 }) + 'Ada')
  await client.until('Ada')
  t.match(client.received, /^HTTP\/1.1 200/)
})

t.test('a send that another plugin kept from earlier is intercepted too', async t => {
  const before = app => { app.addHook('onRequest', async (request, reply) => { request.answer = reply.send.bind(reply) }) }
  const { app, trace } = await setUp(t, trace => [trace.spy('a', { postHandle: () => ({ id: 2 }) })], { before })
  app.get('/', request => { request.answer({ id: 1 }) })
  t.strictSame([(await send(app, '/')).json(), trace.events], [{ id: 2 }, ['a.pre', 'a.post', 'a.after']])
})

t.test('a stream of an older kind is sent, and counts as concurrent', async t => {
  const { app, trace } = await setUp(t, trace => [trace.spy('a')])
  app.get('/', () => Object.assign(new EventEmitter(), { pipe: response => response.end('old') }))
  t.equal((await send(app, '/')).body, 'old')
  t.strictSame(trace.events, ['a.pre', 'a.post', 'a.concurrent', 'a.after'])
})

t.test('a payload goes out as it was when it was sent', async t => {
  const hidden = Object.defineProperty({ secret: 1, shown: [] }, 'toJSON', { value () { return this.shown } })
  const circle = { id: 1, toJSON () { return this.id } }
  circle.self = circle
  const CHANGES = [
    [[1, 2], list => { list.length = 0 }],
    [{ user: { name: 'Bo', since: new Date(0) } }, ({ user }) => { user.since.setTime(1) }],
    [{ a: 1 }, object => { delete object.a; object.b = 1 }],
    [Buffer.from('old'), buffer => buffer.fill('x')],
    [new TextEncoder().encode('old'), bytes => bytes.fill(0)],
    [hidden, object => object.shown.push(1)],
    [circle, object => { object.id++ }]
  ]
  for (const interceptors of [[tx], [{ postHandle: settle }], [{ async postHandle () {} }, tx]]) {
    const { app } = await setUp(t, () => interceptors)
    CHANGES.forEach(([payload, change], index) => app.get(`/${index}`, (_, reply) => { reply.send(payload); change(payload) }))
    for (const [index, [payload]] of CHANGES.entries()) {
      if (payload.length === 0) payload.push(1)
      const expected = ArrayBuffer.isView(payload) ? Buffer.from(payload).toString() : JSON.stringify(payload)
      t.equal((await app.inject(`/${index}`)).body, expected)
    }
  }
})

t.test('what an async postHandle takes out of a payload stays out, though its sender changes it', async t => {
  const { app } = await setUp(t, () => [{ async postHandle (request, reply, context, users) { await turn(); for (const user of users) delete user.password } }])
  const schema = { response: { 200: { type: 'array', items: { type: 'object', properties: { name: {} } } } } }
  app.get('/', (_, reply) => { const users = [{ name: 'Bo', password: 'x' }]; reply.send(users); users.length = 0 })
  app.get('/getter', { schema }, (_, reply) => { reply.send([{ name: 'Bo', get unread () { throw new Error('read') } }]) })
  app.get('/twice', (_, reply) => { queueMicrotask(() => reply.code(403).send('no')); reply.send([]) })
  t.strictSame([(await app.inject('/')).json(), (await app.inject('/getter')).json()], [[{ name: 'Bo' }], [{ name: 'Bo' }]])
  t.strictSame(seen(await app.inject('/twice')), [403, 'no'])
})
