import { PassThrough } from 'node:stream'
import t from 'tap'
import { send, setUp } from '../helpers/app'
import { connect, head, listen, rawRequest } from '../helpers/clients'
import { elsewhere } from '../helpers/elsewhere'
import { withEachIdle } from '../helpers/replies'
import { settle } from '../helpers/trace'

// A stream that will not be sent is closed.

t.test('a stream that is sent after cleanup is closed', async t => {
  const { app, trace } = await setUp(t, trace => [trace.spy('a')])
  const stream = new PassThrough()
  app.get('/', (_, reply) => { trace.until('a.after').then(() => reply.send(stream)); return 'first' })
  t.strictSame([(await send(app, '/')).body, stream.destroyed], ['first', true])
})

withEachIdle('a stream that the handler overtakes by hand, or sends as a second reply, is closed', async (t, interceptor) => {
  const streams = [new PassThrough(), new PassThrough(), new PassThrough()]
  const { app } = await setUp(t, () => [interceptor])
  app.get('/0', (_, reply) => { reply.send(streams[0]); reply.raw.end('x') })
  app.get('/1', (_, reply) => { reply.send('x'); reply.send(streams[1]) })
  app.get('/2', { onSend: settle }, (_, reply) => { reply.send('x'); reply.send(streams[2]) })
  for (const [index, stream] of streams.entries()) {
    const closed = new Promise(resolve => stream.on('close', resolve))
    t.match((await rawRequest(app, `/${index}`)).body, /x/)
    await closed
  }
})

t.test('a second reply that is still waiting is closed when its client leaves', async t => {
  const stream = new PassThrough()
  const { app, trace } = await setUp(t, trace => [trace.spy('a')])
  app.addHook('onSend', (request, reply, payload, done) => { elsewhere(() => { reply.code(200).send(stream); trace.push('sent') }) })
  await listen(app.get('/', (_, reply) => reply.code(404) && 'first'))
  const { socket } = await connect(app)
  socket.write(head('GET', '/'))
  await trace.until('sent')
  socket.destroy()
  await trace.until('a.after')
  t.ok(stream.destroyed)
})
