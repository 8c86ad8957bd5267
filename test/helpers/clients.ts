import { once } from 'node:events'
import http2 from 'node:http2'
import net from 'node:net'

/** Starts the app on loopback, once, and gives its port. */
export async function listen (app) {
  if (!app.server.listening) await app.listen({ port: 0, host: '127.0.0.1' })
  return app.server.address().port
}

/** A connection that sends its bytes as they are. `received` is all that came back. */
export async function connect (app) {
  const socket = net.connect(await listen(app), '127.0.0.1').on('error', () => {})
  const client = {
    socket,
    received: '',
    closed: new Promise(resolve => socket.once('close', resolve)),
    async until (text) {
      while (!client.received.includes(text)) await once(socket, 'data')
    }
  }
  socket.on('data', chunk => { client.received += chunk.toString('latin1') })
  await once(socket, 'connect')
  return client
}

export function head (method, target, headers = {}) {
  const lines = Object.entries({ host: 'localhost', ...headers }).map(([key, value]) => `${key}: ${value}\r\n`)
  return `${method} ${target} HTTP/1.1\r\n${lines.join('')}\r\n`
}

/** One request whose target is sent byte for byte, which `inject` and `fetch` would normalize. */
export async function rawRequest (app, target, method = 'GET') {
  const client = await connect(app)
  client.socket.write(head(method, target, { connection: 'close' }), 'latin1')
  await client.closed
  return { status: Number(client.received.slice(9, 12)), body: client.received.split('\r\n\r\n')[1] }
}

/**
 * Each opens a request and gives `{ until(text), status(), leave() }`. `leave` resolves once the server has seen the client go.
 * With `length` above the body's, the upload stays unfinished.
 */
export const protocols = {
  'HTTP/1.1': {
    server: {},
    async open (app, url, { method = 'GET', body, length = body?.length } = {}) {
      await listen(app)
      const accepted = once(app.server, 'connection')
      const client = await connect(app)
      const [peer] = await accepted
      const gone = new Promise(resolve => peer.once('close', resolve))
      client.socket.write(head(method, url, body === undefined ? {} : { 'content-type': 'application/json', 'content-length': length }) + (body ?? ''))
      return {
        until: client.until,
        async status () {
          await client.until('\r\n')
          return Number(client.received.slice(9, 12))
        },
        async leave () {
          client.socket.destroy()
          await gone
        }
      }
    }
  },
  'HTTP/2': {
    server: { http2: true },
    async open (app, url, { method = 'GET', body, length = body?.length } = {}) {
      const session = http2.connect(`http://127.0.0.1:${await listen(app)}`).on('error', () => {})
      const gone = new Promise(resolve => app.server.prependOnceListener('stream', peer => peer.once('close', resolve)))
      const headers = body === undefined ? {} : { 'content-type': 'application/json', 'content-length': length }
      const cancel = new AbortController()
      const stream = session.request({ ':method': method, ':path': url, ...headers }, { signal: cancel.signal })
      const response = new Promise(resolve => stream.once('response', resolve))
      let received = ''
      stream.on('error', () => {}).on('data', chunk => { received += chunk }).on('close', () => session.close())
      if (body !== undefined) stream.write(body)
      if (body?.length === length) stream.end()
      return {
        async until (text) {
          while (!received.includes(text)) await once(stream, 'data')
        },
        status: async () => (await response)[':status'],
        async leave () {
          cancel.abort()
          await gone
        }
      }
    }
  }
}
