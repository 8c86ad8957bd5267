import { PassThrough, Readable } from 'node:stream'
import { setTimeout } from 'node:timers/promises'
import t from 'tap'
import { onSockets, pair } from '../helpers/sockets'
import { fail, gate, settle } from '../helpers/trace'
import { has } from '../helpers/versions'

const early = trace => [trace.spy('a', { hook: 'onRequest' }), trace.spy('b')]

onSockets(t, 'an ordinary response', async (t, start) => {
  const { app, trace, open, ends } = await start(pair)
  app.post('/', trace.handler({ ok: true }))
  t.equal(await (await open('/', { method: 'POST', body: '{}' })).status(), 200)
  await ends('a.pre b.pre handler b.post a.post b.after a.after', { outcome: 'completed', status: 200 })
})

onSockets(t, 'a HEAD response', async (t, start) => {
  const { app, trace, open, ends } = await start(pair)
  app.get('/', trace.handler())
  await open('/', { method: 'HEAD' })
  await ends('a.pre b.pre handler b.post a.post b.after a.after', { outcome: 'completed', status: 200 })
})

onSockets(t, 'a stream that is read to its end', async (t, start) => {
  const { app, trace, open, ends } = await start(pair)
  app.get('/', trace.handler(Readable.from(['one', 'two'])))
  await open('/')
  await ends('a.pre b.pre handler b.post a.post b.concurrent a.concurrent b.after a.after', { outcome: 'completed' })
})

onSockets(t, 'a stream that breaks after its headers', async (t, start) => {
  const { app, trace, open, ends } = await start(pair)
  const stream = new PassThrough()
  stream.write('first')
  app.get('/', trace.handler(stream))
  await (await open('/')).until('first')
  stream.destroy(new Error('disk'))
  await ends('a.pre b.pre handler b.post a.post b.concurrent a.concurrent b.after a.after', { outcome: 'failed', error: 'disk', status: 200 })
})

onSockets(t, 'a stream that breaks before its headers', async (t, start) => {
  const { app, trace, open, ends } = await start(pair)
  app.get('/', trace.handler(new Readable({ read () { this.destroy(new Error('disk')) } })))
  t.equal(await (await open('/')).status(), 500)
  await ends('a.pre b.pre handler b.post a.post b.concurrent a.concurrent b.after a.after', { outcome: 'failed', error: 'disk', status: 500 })
})

onSockets(t, 'a hijacked reply that the server ends', async (t, start) => {
  const { app, open, ends } = await start(pair)
  const end = gate()
  app.get('/', (request, reply) => {
    reply.hijack().raw.write('data: 1\n\n')
    end.then(() => reply.raw.end())
  })
  await (await open('/')).until('data: 1')
  end.open()
  await ends('a.pre b.pre b.concurrent a.concurrent b.after a.after', { outcome: 'completed' })
})

onSockets(t, 'reply.raw.end()', async (t, start) => {
  const { app, open, ends } = await start(pair)
  app.get('/', async (request, reply) => { reply.raw.writeHead(202).end('raw') })
  await open('/')
  await ends('a.pre b.pre b.after a.after', { outcome: 'completed', status: 202 })
})

for (const [name, finish, ending] of [
  ['returns', () => 'late', 'a.pre b.pre handler b.after a.after'],
  ['throws', fail('late'), 'a.pre b.pre handler b.after a.after']
]) {
  onSockets(t, `handlerTimeout, with a handler that then ${name}`, async (t, start) => {
    const { app, trace, open, ends } = await start(pair)
    const work = gate()
    app.get('/', { handlerTimeout: 10 }, async () => {
      trace.push('handler')
      await work
      return finish()
    })
    t.equal(await (await open('/')).status(), 503)
    await settle()
    t.notOk(trace.endings.b, 'the handler is still working')
    work.open()
    await ends(ending, { outcome: 'failed', error: 'FST_ERR_HANDLER_TIMEOUT', status: 503 })
  }, { skip: !has.handlerTimeout })
}

onSockets(t, 'handlerTimeout, with a handler that sends later', async (t, start) => {
  const { app, open, ends } = await start(pair)
  const work = gate()
  app.get('/', { handlerTimeout: 10 }, (request, reply) => { work.then(() => { reply.send('late') }) })
  t.equal(await (await open('/')).status(), 503)
  work.open()
  await ends('a.pre b.pre b.after a.after', { outcome: 'failed', error: 'FST_ERR_HANDLER_TIMEOUT' })
}, { skip: !has.handlerTimeout })

for (const callback of ['preHandle', 'postHandle']) {
  onSockets(t, `handlerTimeout during a ${callback}`, async (t, start) => {
    const work = gate()
    const { app, trace, open, ends } = await start(trace => [trace.spy('a'), trace.spy('b', { [callback]: () => work.then(() => true) })])
    app.get('/', { handlerTimeout: 50 }, trace.handler())
    t.equal(await (await open('/')).status(), 503)
    await settle()
    t.notOk(trace.endings.a)
    work.open()
    await ends(`a.pre b.pre ${callback === 'postHandle' ? 'handler b.post ' : ''}b.after a.after`, { outcome: 'failed', error: 'FST_ERR_HANDLER_TIMEOUT' })
  }, { skip: !has.handlerTimeout })
}

onSockets(t, 'handlerTimeout strikes once: the way back of its own error is not cut short', async (t, start) => {
  const work = gate()
  // Timers fire in order, so this one comes after any that the limit has left.
  const { app, open, ends } = await start(trace => [trace.spy('a', {
    resolveException: (request, reply) => setTimeout(30).then(() => reply.code(504) && 'sorry')
  })])
  app.get('/', { handlerTimeout: 10 }, () => work)
  t.equal(await (await open('/')).status(), 504)
  work.open()
  await ends('a.pre a.after', { outcome: 'failed', error: 'FST_ERR_HANDLER_TIMEOUT', status: 504 })
}, { skip: !has.handlerTimeout })

onSockets(t, 'a body over the limit', async (t, start) => {
  const { app, trace, open, ends } = await start(early)
  app.post('/', { bodyLimit: 4 }, trace.handler())
  await open('/', { method: 'POST', body: '{"too":"long"}' })
  await ends('a.pre a.after', { outcome: 'failed', error: 'FST_ERR_CTP_BODY_TOO_LARGE', status: 413 })
})

onSockets(t, 'a validation error', async (t, start) => {
  const { app, trace, open, ends } = await start(early)
  app.post('/', { schema: { body: { type: 'object', required: ['id'] } } }, trace.handler())
  await open('/', { method: 'POST', body: '{}' })
  await ends('a.pre a.after', { outcome: 'failed', error: 'FST_ERR_VALIDATION', status: 400 })
})

onSockets(t, 'a serialization error', async (t, start) => {
  const { app, trace, open, ends } = await start(pair)
  app.get('/', { schema: { response: { 200: { type: 'object', properties: { id: {} }, required: ['id'] } } } }, trace.handler({}))
  await open('/')
  await ends('a.pre b.pre handler b.post a.post b.after a.after', { outcome: 'failed', error: '"id" is required!', status: 500 })
})

for (const [name, errorHandler, status] of [['throws', fail('second'), 500], ['answers with 200', async () => 'fine', 200]]) {
  onSockets(t, `an error handler that ${name}`, async (t, start) => {
    const { app, open, ends } = await start(pair)
    app.setErrorHandler(errorHandler)
    app.get('/', fail('first'))
    await open('/')
    await ends('a.pre b.pre b.after a.after', { outcome: 'failed', error: 'first', status })
  })
}

onSockets(t, 'a handler that throws no Error', async (t, start) => {
  const { app, open, ends } = await start(pair)
  const thrown = { message: 'plain', statusCode: 418 }
  app.get('/', async () => { throw thrown })
  await open('/')
  await ends('a.pre b.pre b.after a.after', { outcome: 'failed', error: 'plain', status: 418 })
})

for (const hook of ['onRequest', 'preParsing', 'preValidation']) {
  onSockets(t, `another plugin's ${hook} hook answers`, async (t, start) => {
    const { app, trace, open, ends } = await start(early)
    app.get('/', { [hook]: async (request, reply) => reply.code(429).send({ slow: 'down' }) }, trace.handler())
    await open('/')
    await ends('a.pre a.after', { outcome: 'stopped', status: 429 })
  })
}

const throwingHooks = {
  preValidation: 'a.pre a.after',
  preHandler: 'a.pre b.pre b.after a.after',
  preSerialization: 'a.pre b.pre handler b.post a.post b.after a.after',
  onSend: 'a.pre b.pre handler b.post a.post b.after a.after'
}
for (const [hook, events] of Object.entries(throwingHooks)) {
  onSockets(t, `another plugin's ${hook} hook throws`, async (t, start) => {
    const { app, trace, open, ends } = await start(early)
    app.get('/', { [hook]: async () => fail('hook')() }, trace.handler({}))
    await open('/')
    await ends(events, { outcome: 'failed', error: 'hook', status: 500 })
  })
}

for (const hook of ['onSend', 'onResponse']) {
  onSockets(t, `an earlier plugin's ${hook} hook throws`, async (t, start) => {
    const { app, trace, open, ends } = await start(pair, { before: app => { app.addHook(hook, async () => fail('hook')()) } })
    app.get('/', trace.handler())
    await open('/')
    if (hook === 'onSend') await ends('a.pre b.pre handler b.post a.post b.after a.after', { outcome: 'failed', error: 'hook', status: 500 })
    else await ends('a.pre b.pre handler b.post a.post b.after a.after', { outcome: 'completed' })
  })
}

onSockets(t, "an earlier plugin's onResponse hook stalls", async (t, start) => {
  const { app, trace, open, ends } = await start(pair, { before: app => { app.addHook('onResponse', gate) } })
  app.get('/', trace.handler())
  await open('/')
  await ends('a.pre b.pre handler b.post a.post b.after a.after', { outcome: 'completed' })
})

onSockets(t, "another plugin's hook stalls until after completionTimeout", async (t, start) => {
  const { app, trace, open, ends } = await start(pair, { completionTimeout: 20 })
  const stall = gate()
  app.get('/', { preHandler: () => stall }, trace.handler())
  const client = await open('/')
  await trace.until('b.pre')
  await client.leave()
  await trace.until('a.after')
  stall.open()
  await ends('a.pre b.pre b.after a.after', { outcome: 'aborted', error: 'FST_INTERCEPTORS_ABORTED' })
})

onSockets(t, 'callNotFound in an encapsulated scope', async (t, start) => {
  const { app, trace, open, ends } = await start(trace => [trace.spy('a')])
  app.register(async scope => {
    scope.addInterceptor(trace.spy('b'))
    scope.get('/', (request, reply) => reply.callNotFound())
  })
  await open('/')
  await ends('a.pre b.pre b.post a.post b.after a.after', { outcome: 'completed', status: 404 })
})
