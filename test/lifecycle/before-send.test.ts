import { Readable } from 'node:stream'
import t from 'tap'
import { bothWays, send, setUp } from '../helpers/app'
import { onSockets } from '../helpers/sockets'
import { STYLES } from '../helpers/styles'
import { fail, gate } from '../helpers/trace'
import { has } from '../helpers/versions'

for (const [styleName, style] of Object.entries(STYLES)) {
  bothWays(t, `it runs in reverse, once for whatever is sent, after the schema: ${styleName}`, async (t, awaited) => {
    const marking = (trace, name, own) => trace.spy(name, {
      ...own,
      beforeSend: style((request, reply, context, body) => {
        trace.push(`${name} ${reply.statusCode} ${String(body).slice(0, 12)}`)
        return reply.header(`x-${name}`, '1')
      })
    })
    const chain = trace => [marking(trace, 'a'), marking(trace, 'b', { preHandle: request => request.url !== '/stop' })]
    const { app, trace } = await setUp(t, chain, { awaited })
    app.get('/result', { schema: { response: { 200: { type: 'object', properties: { id: {} } } } } }, async () => ({ id: 1, password: 'x' }))
    app.get('/empty', async () => {}).get('/error', fail('boom')).get('/stop', trace.handler())
    for (const [url, calls] of Object.entries({
      '/result': ['b 200 {"id":1}', 'a 200 {"id":1}'],
      '/empty': ['b 200 undefined', 'a 200 undefined'],
      '/error': ['b 500 {"statusCode', 'a 500 {"statusCode'],
      '/stop': ['a 403 {"statusCode'],
      '/missing': ['b 404 {"message":"', 'a 404 {"message":"']
    })) {
      t.equal((await send(app, url)).headers['x-a'], '1')
      t.strictSame(trace.take().filter(event => event.includes(' ')), calls, url)
    }
  })

  bothWays(t, `it replaces the body, with the right length: ${styleName}`, async (t, awaited) => {
    const BODIES = {
      text: () => 'né',
      empty: () => '',
      buffer: () => Buffer.from('né'),
      bytes: () => new TextEncoder().encode('né'),
      stream: () => Readable.from(['né'])
    }
    const old = Readable.from(['old'])
    const { app } = await setUp(t, () => [{ beforeSend: style((request, reply) => reply.code(201) && BODIES[request.query.to]()) }], { awaited })
    app.get('/', (request, reply) => { reply.header('content-length', 3).send(request.query.to === 'text' ? old : 'old') })
    for (const [to, body, length] of [['text', 'né', '3'], ['empty', '', '0'], ['buffer', 'né', '3'], ['bytes', 'né', '3'], ['stream', 'né', undefined]]) {
      const response = await send(app, `/?to=${to}`)
      t.strictSame([response.statusCode, response.body, response.headers['content-length']], [201, body, length], to)
    }
    t.ok(old.destroyed)
    t.equal((await app.inject({ method: 'HEAD', url: '/?to=empty' })).headers['content-length'], '0')
  })

  bothWays(t, `a throw gives an error's reply, never the body, and one cleanup: ${styleName}`, async (t, awaited) => {
    const once = act => (request, reply, context, body) => body === 'secret' ? act(reply) : undefined
    for (const [beforeSend, expected] of [
      [once(fail('boom')), /boom/],
      [once(() => new Error('boom')), /boom/],
      [once(reply => reply.send(new Error('boom')) && 'secret'), /boom/],
      [once(() => ({ id: 1 })), /beforeSend of interceptor \\"b\\" returned an object/],
      [fail('always'), /always/]
    ]) {
      for (const errorHandler of [undefined, async error => ({ problem: error.message })]) {
        const { app, trace } = await setUp(t, trace => [trace.spy('a'), trace.spy('b', { beforeSend: style(beforeSend) })], { awaited })
        if (errorHandler) app.setErrorHandler(errorHandler)
        app.get('/', async () => 'secret')
        const { statusCode, body } = await app.inject('/')
        await trace.until('a.after')
        t.match([statusCode, body], [500, expected])
        t.strictSame([trace.events.slice(4), trace.endings.a.outcome], [['b.after', 'a.after'], 'failed'])
      }
    }
  })
}

onSockets(t, 'handlerTimeout cuts a beforeSend that hangs short', async (t, start) => {
  const work = gate()
  const { app, trace, open } = await start(trace => [trace.spy('a', { beforeSend: (request, reply, context, body) => body === 'ok' ? work : undefined })])
  app.get('/', { handlerTimeout: 20 }, trace.handler())
  t.equal(await (await open('/')).status(), 503)
  work.open()
  await trace.until('a.after')
  t.has(trace.endings.a, { outcome: 'failed', error: 'FST_ERR_HANDLER_TIMEOUT' })
}, { skip: !has.handlerTimeout })
