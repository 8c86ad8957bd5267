import { PassThrough, Readable } from 'node:stream'
import t from 'tap'
import { ABORTED, onSockets, pair } from '../helpers/sockets'
import { gate, settle } from '../helpers/trace'

const FULL = 'a.pre b.pre handler b.post a.post b.after a.after'
const NO_RESULT = 'a.pre b.pre handler b.after a.after'

/** The client leaves once `event` has happened; nothing may complete until `work` is let go. */
async function leaveDuring (t, { trace, leaveAt }, event, work, request) {
  await leaveAt(event, request)
  await settle()
  t.notMatch(trace.events.join(' '), /\.after/, 'nothing completes while work is in flight')
  work.open()
}

onSockets(t, 'during the upload', async (t, start) => {
  const { app, trace, open, ends } = await start(trace => [trace.spy('a', { hook: 'onRequest' }), trace.spy('b')])
  app.post('/', trace.handler())
  const client = await open('/', { method: 'POST', body: '{"a":', length: 100 })
  await trace.until('a.pre')
  await client.leave()
  await ends('a.pre a.after', ABORTED)
})

onSockets(t, 'during a preHandle that precedes the upload', async (t, start) => {
  const work = gate()
  const setup = await start(trace => [trace.spy('a', { hook: 'onRequest', preHandle: () => work.then(() => true) }), trace.spy('b')])
  setup.app.post('/', setup.trace.handler())
  await leaveDuring(t, setup, 'a.pre', work, { method: 'POST', body: '{"a":', length: 100 })
  await setup.ends('a.pre a.after', ABORTED)
})

for (const hook of ['onRequest', 'preHandler']) {
  onSockets(t, `during an async preHandle at ${hook}, which does not cancel the request`, async (t, start) => {
    const work = gate()
    const setup = await start(trace => [trace.spy('a'), trace.spy('b', { preHandle: () => work.then(() => true) })], { hook })
    setup.app.get('/', setup.trace.handler())
    await leaveDuring(t, setup, 'b.pre', work)
    await setup.ends(FULL, ABORTED)
  })
}

const verdicts = {
  stops: () => false,
  answers: reply => reply.code(401).send('no'),
  'answers later': reply => { setImmediate(() => reply.send('later')); return reply }
}
for (const [name, verdict] of Object.entries(verdicts)) {
  onSockets(t, `during an async preHandle that then ${name}`, async (t, start) => {
    const work = gate()
    const setup = await start(trace => [trace.spy('a'), trace.spy('b', { preHandle: (_, reply) => work.then(() => verdict(reply)) })])
    setup.app.get('/', setup.trace.handler())
    await leaveDuring(t, setup, 'b.pre', work)
    await setup.ends('a.pre b.pre a.after', ABORTED)
  })
}

onSockets(t, 'during an async postHandle', async (t, start) => {
  const work = gate()
  const setup = await start(trace => [trace.spy('a'), trace.spy('b', { postHandle: () => work })])
  setup.app.get('/', setup.trace.handler({ ok: true }))
  await leaveDuring(t, setup, 'b.post', work)
  await setup.ends(FULL, ABORTED)
})

const handlers = {
  'returns a value': [work => work.then(() => ({ ok: true })), FULL],
  'sends and returns nothing': [(work, reply) => work.then(() => { reply.send('ok') }), FULL],
  'sends later': [(work, reply) => { work.then(() => { reply.send('ok') }) }, FULL],
  'returns reply': [async (work, reply) => { work.then(() => { reply.send('ok') }); return reply }, FULL],
  'awaits reply': [async (work, reply) => { await work; await reply.send('ok') }, FULL],
  'ends the raw response': [(work, reply) => { work.then(() => { reply.raw.end('ok') }) }, NO_RESULT],
  throws: [work => work.then(() => { throw new Error('late') }), NO_RESULT, { outcome: 'aborted', error: 'late' }],
  'sends an error later': [(work, reply) => { work.then(() => { reply.send(new Error('late')) }) }, NO_RESULT, { outcome: 'aborted', error: 'late' }]
}
for (const [name, [handler, events, ending = ABORTED]] of Object.entries(handlers)) {
  onSockets(t, `during a handler that ${name}`, async (t, start) => {
    const work = gate()
    const setup = await start(pair)
    setup.app.post('/', (request, reply) => {
      setup.trace.push('handler')
      return handler(work, reply)
    })
    await leaveDuring(t, setup, 'handler', work, { method: 'POST', body: '{}' })
    await setup.ends(events, ending)
  })
}

onSockets(t, 'during an async handler that returns nothing', async (t, start) => {
  const work = gate()
  const setup = await start(pair)
  setup.app.get('/', async () => {
    setup.trace.push('handler')
    await work
  })
  await leaveDuring(t, setup, 'handler', work)
  await setup.trace.until('a.after')
  await settle()
  t.match(setup.trace.events.join(' '), /^a.pre b.pre handler (b.post a.post )?b.after a.after$/)
  t.has(setup.trace.endings.a, ABORTED)
})

onSockets(t, 'during a handler that outlasts completionTimeout', async (t, start) => {
  const work = gate()
  const { app, trace, open, ends } = await start(pair, { completionTimeout: 20 })
  app.get('/', async () => {
    trace.push('handler')
    await work
    return 'too late'
  })
  const client = await open('/')
  await trace.until('handler')
  await client.leave()
  await ends(NO_RESULT, ABORTED)
  t.match(app.logs, [{ level: 40, msg: /not ended within completionTimeout \(20 ms\)/ }])
  work.open()
  await ends(NO_RESULT, ABORTED)
})

onSockets(t, 'during a handler that fails between two afterCompletions', async (t, start) => {
  const work = gate()
  const afterCompletion = () => { work.open(); return settle() }
  const { app, trace, leaveAt, ends } = await start(trace => [trace.spy('a'), trace.spy('b', { afterCompletion })], { completionTimeout: 20 })
  app.get('/', async () => {
    trace.push('handler')
    await work
    throw new Error('too late')
  })
  await leaveAt('handler')
  await ends(NO_RESULT, ABORTED)
  t.has(trace.endings.b, ABORTED)
})

onSockets(t, 'during a preHandle that outlasts completionTimeout', async (t, start) => {
  const work = gate()
  const { app, trace, open, ends } = await start(
    trace => [trace.spy('a'), trace.spy('b', { preHandle: () => work.then(() => true) }), trace.spy('c')],
    { completionTimeout: 20 }
  )
  app.get('/', trace.handler())
  const client = await open('/')
  await trace.until('b.pre')
  await client.leave()
  await ends('a.pre b.pre a.after', ABORTED)
  work.open()
  await ends('a.pre b.pre a.after b.after', ABORTED)
})

onSockets(t, 'during a download', async (t, start) => {
  const { app, trace, open, ends } = await start(pair)
  const stream = new PassThrough()
  stream.write('first')
  app.get('/', trace.handler(stream))
  const client = await open('/')
  await client.until('first')
  await client.leave()
  await ends('a.pre b.pre handler b.post a.post b.concurrent a.concurrent b.after a.after', ABORTED)
  t.ok(stream.destroyed)
})

onSockets(t, 'before a handler returns a stream', async (t, start) => {
  const work = gate()
  const setup = await start(pair)
  setup.app.get('/', async () => {
    setup.trace.push('handler')
    await work
    return Readable.from(['never read'])
  })
  await leaveDuring(t, setup, 'handler', work)
  await setup.ends('a.pre b.pre handler b.post a.post b.concurrent a.concurrent b.after a.after', ABORTED)
})

onSockets(t, 'during server-sent events on a hijacked reply', async (t, start) => {
  const { app, trace, open, ends } = await start(pair)
  app.get('/', (request, reply) => {
    reply.hijack()
    reply.raw.writeHead(200, { 'content-type': 'text/event-stream' })
    reply.raw.write('data: 1\n\n')
  })
  const client = await open('/')
  await client.until('data: 1')
  await settle()
  t.strictSame(trace.events, ['a.pre', 'b.pre', 'b.concurrent', 'a.concurrent'])
  await client.leave()
  await ends('a.pre b.pre b.concurrent a.concurrent b.after a.after', ABORTED)
})

onSockets(t, 'during a handler that hijacked its reply and is still working', async (t, start) => {
  const work = gate()
  const setup = await start(pair)
  setup.app.get('/', async (request, reply) => {
    reply.hijack()
    setup.trace.push('handler')
    await work
  })
  await leaveDuring(t, setup, 'handler', work)
  await setup.ends('a.pre b.pre b.concurrent a.concurrent handler b.after a.after', ABORTED)
})

onSockets(t, 'during a HEAD request', async (t, start) => {
  const work = gate()
  const setup = await start(pair)
  setup.app.get('/', () => {
    setup.trace.push('handler')
    return work.then(() => 'ok')
  })
  await leaveDuring(t, setup, 'handler', work, { method: 'HEAD' })
  await setup.ends(FULL, ABORTED)
})

for (const hook of ['onRequest', 'preHandler', 'onSend']) {
  onSockets(t, `during an earlier plugin's ${hook} hook`, async (t, start) => {
    const work = gate()
    const before = (app, trace) => {
      app.addHook(hook, async () => {
        trace.push('hook')
        await work
      })
    }
    const setup = await start(pair, { before })
    setup.app.get('/', setup.trace.handler())
    await leaveDuring(t, setup, 'hook', work)
    await setup.ends(hook === 'onSend' ? FULL.replace('a.post', 'a.post hook') : `hook ${FULL}`, ABORTED)
  })
}
