import cookie from '@fastify/cookie'
import session from '@fastify/session'
import t from 'tap'
import { cache, timeLimit } from '../../lib/stock'
import { send, setUp } from '../helpers/app'
import { gate, settle } from '../helpers/trace'

t.test('a cache that stores nothing because of a session cookie says so once for each route', async t => {
  for (const [options, routes] of [[{}, ['/a', '/b']], [{ rolling: false, saveUninitialized: false }, []]]) {
    const before = app => app.register(cookie).register(session, { secret: 's'.repeat(32), cookie: { secure: false }, ...options })
    const { app } = await setUp(t, () => [cache({ ttl: 60_000, key: () => 'all' })], { before })
    app.get('/a', () => 'a').get('/b', () => 'b')
    for (const url of ['/a', '/a', '/b', '/a?page=2']) await send(app, url)
    t.strictSame(app.logs.map(({ msg }) => /stores nothing for (\S+) .*rolling: false/.exec(msg)[1]), routes)
  }
})

t.test('a handler that answers after its time limit gets no warning', async t => {
  for (const answer of [() => 'late', () => {}, reply => reply.send('late'), reply => { reply.code(201).send({}) }]) {
    for (const isStillInHook of [false, true]) {
      const [late, answered] = [gate(), gate()]
      const { app } = await setUp(t, () => [{ afterCompletion () {} }, timeLimit(1)])
      if (isStillInHook) app.addHook('onSend', () => late.open() ?? answered.then(settle))
      app.get('/', async (_, reply) => { await late; answered.open(); return answer(reply) })
      t.equal((await send(app, '/')).statusCode, 503)
      late.open()
      await app.interceptorsCompleted().then(settle)
      t.strictSame(app.logs.filter(({ level }) => level === 40), [], String(answer))
    }
  }
})
