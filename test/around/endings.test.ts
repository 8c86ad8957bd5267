import t from 'tap'
import { scope } from '../helpers/around'
import { ABORTED, onSockets } from '../helpers/sockets'
import { gate, settle } from '../helpers/trace'
import { has } from '../helpers/versions'

const one = options => trace => [scope(trace, 'a', options)]
const GAVE_UP = 'a.out:FST_INTERCEPTORS_ABORTED'

/** A handler that waits for `work`. */
function slow (trace, work, result) {
  return async (request, reply) => {
    trace.push('handler')
    await work
    return result?.(reply)
  }
}

onSockets(t, 'the client leaves, and the handler still has a result', async (t, start) => {
  const { app, trace, leaveAt, ends } = await start(one())
  const work = gate()
  app.get('/', slow(trace, work, () => 'ok'))
  await leaveAt('handler')
  await settle()
  t.equal(trace.events.at(-1), 'handler')
  work.open()
  await ends('a.pre a.in handler a.out a.post a.after', ABORTED)
})

onSockets(t, 'the client leaves, and the handler returns nothing', async (t, start) => {
  const { app, trace, leaveAt } = await start(one())
  const work = gate()
  app.get('/', slow(trace, work))
  await leaveAt('handler')
  work.open()
  await trace.until('a.after')
  t.match(trace.events.join(' '), new RegExp(`^a.pre a.in handler (${GAVE_UP}|a.out a.post) a.after$`))
  t.has(trace.endings.a, ABORTED)
})

onSockets(t, 'the client leaves during an upload inside an around', async (t, start) => {
  const { app, trace, leaveAt } = await start(one({ hook: 'onRequest' }))
  app.post('/', trace.handler())
  await leaveAt('a.in', { method: 'POST', body: '{"a"', length: 100 })
  await trace.until('a.after')
  t.match(trace.events.join(' '), /^a.pre a.in a.out:\w+ a.after$/)
  t.equal(trace.endings.a.outcome, 'aborted')
})

onSockets(t, 'the client leaves during the commit', async (t, start) => {
  const commit = gate()
  const { app, trace, leaveAt, ends } = await start(one({ commit: () => commit }))
  app.get('/', trace.handler())
  await leaveAt('a.out')
  await settle()
  t.equal(trace.events.at(-1), 'a.out')
  commit.open()
  await ends('a.pre a.in handler a.out a.post a.after', ABORTED)
})

onSockets(t, 'a handler that never ends: next() rejects at completionTimeout', async (t, start) => {
  const { app, trace, leaveAt, ends } = await start(one(), { completionTimeout: 30 })
  app.get('/', slow(trace, gate()))
  await leaveAt('handler')
  await ends(`a.pre a.in handler ${GAVE_UP} a.after`, ABORTED)
})

onSockets(t, 'an around that calls next() after completionTimeout starts nothing', async (t, start) => {
  const pool = gate()
  const { app, trace, leaveAt, ends } = await start(trace => [trace.spy('a', {
    around: (request, reply, context, next) => pool.then(next).catch(error => trace.push(error.code))
  })], { completionTimeout: 30 })
  app.get('/', trace.handler())
  await leaveAt('a.pre')
  await trace.until('a.after')
  pool.open()
  await ends('a.pre a.after FST_INTERCEPTORS_ABORTED', ABORTED)
})

onSockets(t, 'a commit that never ends is given up on', async (t, start) => {
  const commit = gate()
  const { app, trace, leaveAt, ends } = await start(one({ commit: () => commit }), { completionTimeout: 30 })
  app.get('/', trace.handler())
  await leaveAt('a.out')
  await trace.until('a.after')
  commit.open()
  await ends('a.pre a.in handler a.out a.after', ABORTED)
})

onSockets(t, 'a hijacking handler keeps its scope until it returns', async (t, start) => {
  const { app, trace, open, ends } = await start(one())
  const [work, stream] = [gate(), gate()]
  app.get('/', async (request, reply) => {
    reply.hijack().raw.write('first')
    await work
    stream.then(() => reply.raw.end())
  })
  const client = await open('/')
  await client.until('first')
  await settle()
  t.equal(trace.events.at(-1), 'a.concurrent')
  work.open()
  await trace.until('a.out')
  stream.open()
  await ends('a.pre a.in a.concurrent a.out a.after', { outcome: 'completed' })
})

onSockets(t, 'handlerTimeout rejects next() at once, and afterCompletion waits for the handler', async (t, start) => {
  const { app, trace, open, ends } = await start(one(), { server: { handlerTimeout: 100 } })
  const work = gate()
  app.get('/', slow(trace, work, reply => reply.send('late')))
  t.equal(await (await open('/')).status(), 503)
  await settle()
  t.equal(trace.events.at(-1), 'a.out:FST_ERR_HANDLER_TIMEOUT')
  work.open()
  await ends('a.pre a.in handler a.out:FST_ERR_HANDLER_TIMEOUT a.after', { outcome: 'failed', error: 'FST_ERR_HANDLER_TIMEOUT' })
}, { skip: !has.handlerTimeout })
