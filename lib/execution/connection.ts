import type { IncomingMessage } from 'node:http'
import type { Http2ServerResponse } from 'node:http2'
import net, { type Socket } from 'node:net'
import type { FastifyReply, FastifyRequest } from 'fastify'

// Read once: Node's exports are a dictionary, which V8 searches at every use.
const { Socket: RealSocket } = net

/** Pipelined responses that have no socket yet. One listener a socket serves them all. */
const queues = new WeakMap<Socket, { listeners: Set<() => void>, notify: () => void }>()

function http2StreamOf (reply: FastifyReply): Http2ServerResponse['stream'] | undefined {
  return (reply.raw as { stream?: Http2ServerResponse['stream'] }).stream
}

/** An injected WebSocket request has no socket. */
function socketOf (request: FastifyRequest): Socket | undefined {
  return (request.raw as Partial<IncomingMessage>).socket
}

/** A real HTTP/1.1 socket shows afterwards that it has closed, which an injected request's does not. */
export function canBeWatchedLater ({ raw }: FastifyRequest): boolean {
  return raw.httpVersionMajor === 1 && raw.socket instanceof RealSocket
}

/** For HTTP/1.1: Node takes the socket from a response that it has written. */
export function hasFinished ({ raw }: FastifyReply): boolean {
  return raw.socket === null && raw.writableFinished
}

/** Calls `listener` when the response closes, also where `onResponse` never fires. It may be called twice. */
export function onResponseClose (request: FastifyRequest, reply: FastifyReply, listener: () => void): void {
  const stream = http2StreamOf(reply)
  const socket = socketOf(request)
  if (stream !== undefined) {
    // The response itself does not close for a HEAD request that was reset.
    if (stream.destroyed) listener()
    else stream.on('close', listener)
  } else if (socket?.destroyed === true) {
    listener()
  } else {
    reply.raw.on('close', listener)
    if (reply.raw.socket === null && socket !== undefined) reply.raw.once('socket', enqueue(socket, listener))
  }
}

/** Returns the function that takes the listener off again. */
function enqueue (socket: Socket, listener: () => void): () => void {
  let queue = queues.get(socket)
  if (queue === undefined) {
    const listeners = new Set<() => void>()
    queue = { listeners, notify: () => { for (const each of listeners) each() } }
    queues.set(socket, queue)
  }
  const { listeners, notify } = queue
  if (listeners.size === 0) socket.on('close', notify)
  listeners.add(listener)
  return () => {
    listeners.delete(listener)
    if (listeners.size === 0) socket.off('close', notify)
  }
}

/** For a response that is over: whether it was cut short. Both protocols can emit `finish` for one that was. */
export function wasCutShort (request: FastifyRequest, reply: FastifyReply, hijacked: boolean): boolean {
  const stream = http2StreamOf(reply)
  if (stream !== undefined) return stream.aborted || stream.rstCode > 0 || !reply.raw.writableEnded
  const socket = socketOf(request)
  // Closing the socket is how an upgraded connection ends.
  if (socket === undefined || (request.raw as { upgrade?: boolean }).upgrade === true) return !hijacked && !reply.raw.writableEnded
  return socket.destroyed || !reply.raw.writableEnded
}

const BODYLESS = ['GET', 'HEAD', 'TRACE']

/** For a connection that has closed: whether Fastify is left waiting for a body that it can no longer read. */
export function isBodyLost ({ method, headers, raw, body }: FastifyRequest): boolean {
  const announced = headers['content-type'] !== undefined || headers['transfer-encoding'] !== undefined || Number(headers['content-length']) > 0
  return announced && body === undefined && !BODYLESS.includes(method) && (!raw.readableEnded || (raw as { aborted: boolean }).aborted)
}
