import { PassThrough, pipeline, Readable, Writable } from 'node:stream'
import { runInNewContext } from 'node:vm'
import t from 'tap'
import { scope } from '../helpers/around'
import { ABORTED, onSockets } from '../helpers/sockets'
import { gate, settle, turn } from '../helpers/trace'

// completionTimeout is out of reach here, so each of these ends has to be seen.

const one = trace => [trace.spy('a')]
const refusing = () => new Writable({ write (chunk, encoding, done) { done(new Error('full')) } })

const UPLOADS = {
  'pipeline fails': request => new Promise(resolve => pipeline(request.raw, refusing(), resolve)),
  'for await is left early': async request => { for await (const chunk of request.raw) if (chunk) break }
}
for (const [name, read] of Object.entries(UPLOADS)) {
  for (const result of [undefined, 'ok']) {
    onSockets(t, `the client leaves a half-sent upload whose ${name}, and the handler returns ${result}`, async (t, start) => {
      const { app, trace, leaveAt } = await start(one)
      const left = gate()
      app.addContentTypeParser('application/json', (request, payload, done) => done(null))
      app.post('/', async request => {
        await read(request)
        trace.push('read')
        await left
        return result
      })
      const leaving = leaveAt('read', { method: 'POST', body: '{"a"', length: 100 })
      await trace.until('read')
      await settle()
      left.open()
      await Promise.all([leaving, trace.until('a.after')])
      await settle()
      t.equal(trace.events.filter(event => event === 'a.after').length, 1)
    })
  }
}

onSockets(t, 'a handler throws after it has written its head', async (t, start) => {
  const { app, open, trace } = await start(trace => [scope(trace, 'a')])
  app.get('/', async (_, reply) => {
    reply.raw.writeHead(200).write('first')
    await turn()
    throw new Error('late')
  })
  const client = await open('/')
  await trace.until('a.after')
  await client.leave()
  t.strictSame([trace.events, trace.endings.a.outcome, trace.endings.a.error], [['a.pre', 'a.in', 'a.out:late', 'a.after'], 'failed', 'late'])
})

for (const first of ['first', undefined]) {
  onSockets(t, `a pipeline into the raw response breaks ${first ? 'after' : 'before'} its first chunk`, async (t, start) => {
    const { app, open, trace } = await start(one)
    const source = new PassThrough()
    app.get('/', (_, reply) => {
      pipeline(source, reply.raw, () => {})
      trace.push('handler')
    })
    const client = await open('/')
    await trace.until('handler')
    if (first) await (source.write(first), client.until(first))
    source.destroy(new Error('disk'))
    await trace.until('a.after')
    t.has(trace.endings.a, { outcome: 'failed', error: 'disk' })
  })
}

onSockets(t, 'the client leaves a pipeline into the raw response', async (t, start) => {
  const { app, open, ends } = await start(one)
  const source = new PassThrough()
  source.write('first')
  app.get('/', (_, reply) => { pipeline(source, reply.raw, () => {}) })
  const client = await open('/')
  await client.until('first')
  await client.leave()
  await ends('a.pre a.after', ABORTED)
})

onSockets(t, 'a callback handler hijacks later', async (t, start) => {
  const { app, open, trace, ends } = await start(trace => [scope(trace, 'a')])
  app.get('/', (_, reply) => { setImmediate(() => reply.hijack().raw.write('first')) })
  const client = await open('/')
  await trace.until('a.out')
  await client.leave()
  await ends('a.pre a.in a.concurrent a.out a.after', ABORTED)
})

const PROMISES = {
  'a thenable': work => ({ then: resolve => { work.then(() => resolve()) } }),
  "another realm's promise": work => runInNewContext('(async () => { await work })()', { work })
}
for (const [name, promiseOf] of Object.entries(PROMISES)) {
  for (const kind of ['route', 'not-found', 'called not-found']) {
    onSockets(t, `a ${kind} handler returns ${name}, and the client leaves`, async (t, start) => {
      const { app, trace, leaveAt } = await start(one)
      const work = gate()
      const handler = () => { trace.push('handler'); return promiseOf(work) }
      if (kind !== 'route') app.setNotFoundHandler(handler)
      if (kind !== 'not-found') app.get('/', kind === 'route' ? handler : (_, reply) => { reply.callNotFound() })
      await leaveAt('handler')
      await settle()
      t.notOk(trace.endings.a)
      work.open()
      await trace.until('a.after')
      t.has(trace.endings.a, ABORTED)
    })
  }
}

onSockets(t, 'cleanup waits for a handler that works on after its reply', async (t, start) => {
  const { app, trace, open, ends } = await start(one)
  const work = gate()
  app.get('/', async (_, reply) => {
    await reply.send('ok')
    trace.push('sent')
    await work
  })
  await open('/')
  await trace.until('sent')
  await settle()
  t.notOk(trace.endings.a)
  work.open()
  await ends('a.pre a.post sent a.after', { outcome: 'completed' })
})

onSockets(t, 'the client leaves a stream that a handler, a guard or a callback is waiting on', async (t, start) => {
  const endless = () => { const stream = new Readable({ read () {} }); stream.push('first'); return stream }
  const { app, trace, open } = await start(trace => [
    trace.spy('a', { afterConcurrentHandlingStarted: async (_, reply) => { await turn(); return reply } }),
    { include: '/guard', preHandle: async (_, reply) => reply.send(endless()) }
  ])
  app.get('/*', async (_, reply) => { await reply.send(endless()) })
  for (const [index, url] of ['/handler', '/guard'].entries()) {
    const client = await open(url)
    await client.until('first')
    await client.leave()
    await trace.until('a.after', index + 1)
    t.has(trace.endings.a, ABORTED)
  }
})
