import { once } from 'node:events'
import websocket from '@fastify/websocket'
import t from 'tap'
import WebSocket from 'ws'
import { beside } from '../helpers/beside'
import { listen } from '../helpers/clients'
import { settle } from '../helpers/trace'

async function chat (start) {
  const guard = { preHandle: async (request, reply) => request.query.key === 'right' || reply.code(401).send() }
  const { app, trace } = await start(trace => [trace.spy('a'), guard])
  app.get('/chat', { websocket: true }, socket => {
    trace.push('handler')
    socket.on('message', message => message.toString() === 'bye' ? socket.close() : socket.send(message))
  })
  return { app, trace, open: async key => new WebSocket(`ws://127.0.0.1:${await listen(app)}/chat?key=${key}`) }
}

beside(t, 'a denied upgrade is a 401', websocket, {}, async (t, start) => {
  const { trace, open } = await chat(start)
  const [error] = await once(await open('wrong'), 'error')
  t.match(error.message, '401')
  await trace.until('a.after')
  t.strictSame([trace.events, trace.endings.a], [['a.pre', 'a.after'], { outcome: 'stopped', error: undefined, status: 401 }])
})

for (const [who, close] of [['client', socket => socket.close()], ['server', socket => socket.send('bye')], ['network', socket => socket.terminate()]]) {
  beside(t, `an accepted upgrade completes when the ${who} closes the socket`, websocket, {}, async (t, start) => {
    const { trace, open } = await chat(start)
    const socket = await open('right')
    await once(socket, 'open')
    socket.send('echo')
    await once(socket, 'message')
    await settle()
    t.strictSame(trace.take().sort(), ['a.concurrent', 'a.pre', 'handler'])
    close(socket)
    await trace.until('a.after')
    await settle()
    t.strictSame([trace.events, trace.endings.a.outcome], [['a.after'], 'completed'])
  })
}

beside(t, 'injectWS is intercepted too', websocket, {}, async (t, start) => {
  const { app, trace } = await chat(start)
  await app.ready()
  await t.rejects(app.injectWS('/chat?key=wrong'), /401/)
  await trace.until('a.after')
  const socket = await app.injectWS('/chat?key=right')
  await trace.until('handler')
  socket.terminate()
  await trace.until('a.after', 2)
})
