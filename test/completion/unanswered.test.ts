import { PassThrough } from 'node:stream'
import t from 'tap'
import { ModelAndView } from '../../lib'
import { ABORTED, onSockets } from '../helpers/sockets'
import { fail, gate, settle } from '../helpers/trace'

// Cleanup comes when a request that gets no answer has nothing left to do, and not before.

onSockets(t, 'cleanup waits for the other work of a handler that waits on a stream whose client left', async (t, start) => {
  const { app, trace, open, ends } = await start(trace => [trace.spy('a')])
  const [work, stream] = [gate(), new PassThrough()]
  stream.write('first')
  app.get('/', async (_, reply) => { await Promise.all([reply.send(stream), work.then(() => trace.push('work'))]) })
  const client = await open('/')
  await client.until('first')
  await client.leave()
  await settle()
  work.open()
  await ends('a.pre a.post a.concurrent work a.after', ABORTED)
})

for (const [name, errorHandler] of Object.entries({ sync: () => {}, async: settle, 'returning reply': async (_error, _, reply) => reply })) {
  onSockets(t, `an error handler sends nothing to a client that left: ${name}`, async (t, start) => {
    const { app, trace, leaveAt, ends } = await start(trace => [trace.spy('a')])
    const work = gate()
    app.setErrorHandler(errorHandler).get('/', () => trace.push('handler') ?? work.then(fail('late')))
    await leaveAt('handler')
    work.open()
    await ends('a.pre handler a.after', { outcome: 'aborted', error: 'late' })
  })
}

onSockets(t, 'cleanup waits for an async error handler, and not for one that has destroyed the response', async (t, start) => {
  const { app, trace, open, ends } = await start(trace => [trace.spy('a')])
  app.setErrorHandler(async (_error, _, reply) => { reply.raw.destroy(); await settle(); await settle(); trace.push('handled') }).get('/', fail('boom'))
  await open('/')
  await ends('a.pre handled a.after', { outcome: 'failed', error: 'boom' })
})

onSockets(t, 'a payload hook destroys the response, and never calls done', async (t, start) => {
  const { app, trace, open, ends } = await start(trace => [trace.spy('a')], {
    before: app => { app.addHook('onSend', (request, reply, payload, done) => { reply.raw.destroy() }) }
  })
  app.get('/', trace.handler())
  await open('/')
  await ends('a.pre handler a.post a.after', ABORTED)
})

onSockets(t, 'a page that is rendered after completionTimeout is not sent', async (t, start) => {
  const { app, trace, leaveAt, ends } = await start(trace => [trace.spy('a')], { completionTimeout: 10 })
  const html = gate()
  app.decorateReply('viewAsync', () => trace.push('view') ?? html).get('/', () => new ModelAndView('page'))
  await leaveAt('view')
  await trace.until('a.after').then(() => html.open('late'))
  await ends('a.pre a.post view a.after', ABORTED)
  t.equal(app.logs.length, 1)
})

for (const [name, handler] of Object.entries({ sync: () => 'ok', async: async () => 'ok', throwing: fail('boom') })) {
  onSockets(t, `a hook replaces reply.send with a function that writes to reply.raw, for a ${name} handler`, async (t, start) => {
    const { app, trace, open } = await start(trace => [trace.spy('a', { around: (...args) => args[3]() })])
    app.get('/', { onRequest: async (_, reply) => { reply.send = () => reply.raw.end('by hand') && reply } }, handler)
    await (await open('/')).until('by hand')
    await app.interceptorsCompleted()
    t.strictSame(trace.events, ['a.pre', 'a.after'])
  })
}

onSockets(t, 'completionTimeout ends a request whose reply.send was replaced with one that does nothing', async (t, start) => {
  const { app, trace, leaveAt } = await start(trace => [trace.spy('a')], { completionTimeout: 10 })
  app.get('/', { onRequest: async (_, reply) => { reply.send = () => trace.push('swallowed') } }, () => 'ok')
  await leaveAt('swallowed')
  await app.interceptorsCompleted()
  t.strictSame(trace.events, ['a.pre', 'swallowed', 'a.after'])
})
