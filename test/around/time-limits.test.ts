import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { signalOf } from '../../lib'
import { timeLimit } from '../../lib/stock'
import { ModelAndView } from '../../lib'
import { setUp } from '../helpers/app'
import { rawRequest } from '../helpers/clients'
import { elsewhere } from '../helpers/elsewhere'
import { limitAt, seen, withEachIdle } from '../helpers/replies'
import { NEVER } from '../helpers/sockets'
import { fail, gate, settle, turn } from '../helpers/trace'
import { has } from '../helpers/versions'

// A time limit is answered once, whatever the handler does afterwards.

withEachIdle("an error handler answers handlerTimeout from a driver's callback", async (t, interceptor) => {
  if (!has.handlerTimeout) return t.pass('this Fastify has no handlerTimeout', { skip: true })
  for (const [errorHandler, status] of [
    [(_error, _, reply) => { elsewhere(() => reply.code(503).send('busy')) }, 503],
    [(_error, _, reply) => { reply.code(503); elsewhere(() => reply.send('busy')) }, 503],
    [async (_error, _, reply) => { elsewhere(() => reply.code(503).send('busy')); return reply }, 503],
    [(_error, _, reply) => { elsewhere(() => reply.send('busy')) }, 200]
  ]) {
    const work = gate()
    const { app } = await setUp(t, () => [interceptor])
    app.setErrorHandler(errorHandler).get('/', { handlerTimeout: 5 }, () => work)
    t.strictSame(await rawRequest(app, '/'), { status, body: 'busy' }, String(errorHandler))
    work.open()
  }
})

t.test("a late success of the handler's does not answer a time limit as one", async t => {
  const [limit, work] = [gate(), gate()]
  const { app } = await setUp(t, () => [limitAt(limit)])
  app.addHook('onError', async request => { if (request.query.early) await work.then(settle) })
  app.setErrorHandler((_error, request, reply) => { if (request.query.early) reply.code(503).send('busy'); else work.open() })
  app.get('/', (_, reply) => { limit.open(); work.then(() => elsewhere(() => { reply.code(200).send('late'); elsewhere(() => reply.send('later')) })) })
  const responses = await Promise.all(['/', '/?early=1'].map(url => app.inject(url)))
  t.strictSame(responses.map(seen), [[503, 'late'], [503, 'busy']])
})

for (const order of ['before', 'while', 'after']) {
  t.test(`a handler writes to reply.raw ${order} a time limit is answered, behind an async onSend hook`, async t => {
    const [limit, write] = [gate(), gate()]
    const { app, trace } = await setUp(t, trace => [trace.spy('a'), limitAt(limit)])
    app.addHook('onSend', async () => { if (order === 'while') write.open(); await settle() })
    app.get('/', (_, { raw }) => {
      write.then(() => { raw.setHeader('x-a', '1'); raw.writeHead(200).write('first'); limit.open(); settle().then(settle).then(() => raw.end()) })
      ;(order === 'before' ? write : limit).open()
    })
    const { status } = await rawRequest(app, '/')
    write.open()
    await trace.until('a.after')
    t.ok({ before: [200], while: [0, 200], after: [503] }[order].includes(status))
    t.match([trace.endings.a, app.logs[0].err], [{ outcome: 'failed' }, { message: 'error 503' }])
  })
}

t.test("a handler's late reply is dropped while a time limit's error is being resolved", async t => {
  const work = gate()
  const { app } = await setUp(
    t,
    () => [{ resolveException: async (_, reply) => { work.open(); await settle(); return reply.code(504) && 'sorry' } }, limitAt(turn())]
  )
  app.get('/', async (_, reply) => { await work; return reply.code(200).send('late') })
  t.strictSame(seen(await app.inject('/')), [504, 'sorry'])
})

t.test("an earlier payload hook may answer in place of a time limit's error", async t => {
  const work = gate()
  const before = app => { app.addHook('onSend', (request, reply, payload, done) => { payload === 'own' ? done() : elsewhere(() => reply.send('own')) }) }
  const { app } = await setUp(t, () => [limitAt(turn())], { before })
  t.strictSame(seen(await app.get('/', () => work).inject('/')), [503, 'own'])
  work.open()
})

t.test('handlerTimeout cuts a view or a payload hook short, and leaves a response alone that is over', { skip: !has.carefulErrorPath }, async t => {
  const work = gate()
  const { app, trace } = await setUp(t, trace => [trace.spy('a', { postHandle: () => turn(), resolveException: () => 'too late to resolve' })])
  const options = { handlerTimeout: 150 }
  app.decorateReply('viewAsync', () => work).get('/view', options, () => new ModelAndView('page'))
  app.get('/hook', { ...options, onSend: async (request, reply, body) => { if (body === 'ok') await work } }, () => 'ok')
  // Timers fire in order, so this handler outlasts the limit.
  app.get('/over', options, async (_, reply) => { reply.send('ok'); await sleep(170) })
  for (const url of ['/view', '/hook']) t.equal((await rawRequest(app, url)).status, 503, url)
  work.open()
  await app.interceptorsCompleted()
  t.equal((await rawRequest(app, '/over')).status, 200)
  await app.interceptorsCompleted()
  t.equal(trace.endings.a.outcome, 'completed')
})

const LIMITS = { timeLimit: [[timeLimit(5)], {}], ...has.handlerTimeout && { handlerTimeout: [[], { handlerTimeout: 5 }] } }
for (const [name, [limit, options]] of Object.entries(LIMITS)) {
  t.test(`an around that asks for another attempt after ${name} leaves the 503 alone`, async t => {
    for (const own of [{ beforeSend: settle }, { resolveException: settle }]) {
      const work = gate()
      const { app, trace } = await setUp(
        t,
        trace => [...limit, trace.spy('a', { ...own, around: (request, reply, context, next) => next().catch(() => next.again()) })]
      )
      app.get('/', options, () => trace.push('handler') ?? work)
      t.equal((await rawRequest(app, '/')).status, 503)
      work.open()
      await app.interceptorsCompleted()
      t.strictSame(trace.events, ['a.pre', 'handler', 'a.after'])
    }
  })

  t.test(`a late send from a callback waits for the async error handler of ${name}`, async t => {
    const sent = gate()
    const { app, trace } = await setUp(t, trace => [trace.spy('a'), ...limit], { completionTimeout: NEVER })
    // Timers fire in order, so this outlasts the pause of a second reply.
    app.setErrorHandler(async (_error, _, reply) => { trace.push('error'); await sent; await sleep(120); return reply.code(503).send('busy') })
    app.get('/', options, (_, reply) => { trace.until('error').then(() => { reply.send('late'); sent.open() }) })
    t.strictSame(await rawRequest(app, '/'), { status: 503, body: 'busy' })
    await app.interceptorsCompleted()
  })

  t.test(`work that heeds the signal after ${name} is a normal end`, async t => {
    const waits = [
      signal => sleep(NEVER, null, { signal }),
      signal => new Promise((resolve, reject) => signal.addEventListener('abort', () => reject(new Error('query', { cause: signal.reason }))))
    ]
    for (const wait of waits) {
      const guard = { preHandle: (request, reply, { signal }) => !request.query.guard || wait(signal) }
      const { app } = await setUp(t, () => [{ afterCompletion () {} }, ...limit, guard])
      app.setErrorHandler((_error, _, reply) => { reply.code(503).send() })
      app.get('/', options, request => wait(signalOf(request)).finally(() => request.query.bug && fail('bug')()))
      for (const url of ['/', '/?guard=1']) t.equal((await rawRequest(app, url)).status, 503)
      await app.interceptorsCompleted()
      t.strictSame(app.logs, [])
      await rawRequest(app, '/?bug=1').then(app.interceptorsCompleted)
      t.match(app.logs, [{ err: { message: 'bug' } }])
    }
  })
}

t.test("an AbortError after the reply is logged if the request's signal has not fired", async t => {
  const { app } = await setUp(t, () => [{ afterCompletion () {} }])
  app.get('/', async (request, reply) => {
    reply.send(String(signalOf(request).aborted))
    await sleep(NEVER, null, { signal: AbortSignal.abort() })
  })
  t.match([(await app.inject('/')).body, await app.interceptorsCompleted().then(() => app.logs)], ['false', [{ err: { name: 'AbortError' } }]])
})
