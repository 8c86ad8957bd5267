import { once } from 'node:events'
import { connect, createServer } from 'node:net'

/**
 * Stands between clients and a server on loopback. `onConnection` gives the listeners of one connection, `toServer` and
 * `toClient`, which get each chunk. One that returns `false` cuts the connection there.
 */
export async function startProxy (t, port, onConnection) {
  const sockets = new Set()
  const server = createServer({ noDelay: true }, client => {
    const peer = connect({ port, host: '127.0.0.1', noDelay: true })
    const { toServer, toClient } = onConnection()
    for (const [from, to, listener] of [[client, peer, toServer], [peer, client, toClient]]) {
      sockets.add(from)
      from.on('data', chunk => listener?.(chunk) === false ? from.destroy() : to.write(chunk))
        .on('error', () => {})
        .on('close', () => sockets.delete(from) && to.end())
    }
  }).listen(0, '127.0.0.1')
  await once(server, 'listening')
  t.teardown(() => { server.close(); for (const socket of sockets) socket.destroy() })
  return server.address().port
}

/** A proxy for PostgreSQL. `take()` gives the first word of each statement that has run since the last call, as the server names it. */
export async function countStatements (t, settings) {
  const statements = []
  const port = await startProxy(t, settings.port, () => {
    let rest = Buffer.alloc(0)
    return {
      toClient (chunk) {
        for (rest = Buffer.concat([rest, chunk]); rest.length >= 5 && rest.length > rest.readInt32BE(1); rest = rest.subarray(1 + rest.readInt32BE(1))) {
          // The message CommandComplete.
          if (rest[0] === 0x43) statements.push(rest.toString('latin1', 5, rest.readInt32BE(1)).split(' ')[0].replace('START', 'BEGIN'))
        }
      }
    }
  })
  return { settings: { ...settings, port }, take: () => statements.splice(0).join(' ') }
}
