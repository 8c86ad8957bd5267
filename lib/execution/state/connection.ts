// Whether a response is over, and how it ended.

import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Http2ServerResponse } from 'node:http2'
import net, { type Socket } from 'node:net'
import type { FastifyRequest } from 'fastify'
import { ignore } from '../../values'

// Read once: Node's exports are a dictionary, which V8 searches at every use.
const { Socket: RealSocket } = net

/** The transitions: `Open` to `Finished` or `Lost`, and `Lost` to `EndedWhenLost`. */
const enum State { Open, Finished, Lost, EndedWhenLost }

/** A response's connection, on HTTP/1.1, HTTP/2 or injected. */
export class Connection {
  #state = State.Open
  #isWatched = false
  readonly #request: IncomingMessage & { upgrade?: boolean }
  readonly #response: ServerResponse & { stream?: Http2ServerResponse['stream'] }
  /** Kept, as Node takes it from a request whose stream was destroyed. An injected WebSocket request has none. */
  readonly #socket: Socket | null

  constructor (request: IncomingMessage, response: ServerResponse) {
    this.#request = request
    this.#response = response
    this.#socket = (request as { socket?: Socket | null }).socket ?? response.socket
  }

  get isOpen (): boolean {
    return this.#state === State.Open
  }

  get isLost (): boolean {
    return this.#state === State.Lost
  }

  /** Whether the server has ended the response. After an HTTP/2 reset, `writableEnded` stays false. */
  get isEnded (): boolean {
    return this.#response.writableEnded || this.#state === State.EndedWhenLost
  }

  /** A real HTTP/1.1 socket shows afterwards that it has closed, which an injected request's does not. */
  get canBeWatchedLater (): boolean {
    return this.#request.httpVersionMajor === 1 && this.#socket instanceof RealSocket
  }

  /** The error with which the server itself destroyed the response, as a pipeline into it does when it breaks. */
  get serverError (): Error | undefined {
    const response = this.#response
    // A queued response has no socket, and Node 24 gives it an error when its client leaves.
    const error: NodeJS.ErrnoException | null | undefined =
      response.stream === undefined ? response.socket && response.errored : response.stream.errored
    return error && !/^(ERR_HTTP2_|ECONNRESET$|EPIPE$)/.test(error.code ?? '') ? error : undefined
  }

  /** For a connection that is lost: whether this side closed it, and not the client. */
  get wasClosedByServer (): boolean {
    const { stream } = this.#response
    const socket = this.#socket
    return stream === undefined
      ? socket instanceof RealSocket && !socket.readableEnded && socket.errored === null
      : stream.rstCode === 0
  }

  /** For HTTP/1.1: Node takes the socket from a response that it has written. */
  get isWritten (): boolean {
    return this.#response.socket === null && this.#response.writableFinished
  }

  /** For a response that is over. Both protocols can emit `finish` for one that was cut short. */
  wasCutShort (isHijacked: boolean): boolean {
    const { stream, writableEnded } = this.#response
    if (stream !== undefined) return stream.aborted || stream.rstCode > 0 || !writableEnded
    // Closing the socket is how an upgraded connection ends.
    if (this.#socket === null || this.#request.upgrade === true) return !isHijacked && !writableEnded
    return this.#socket.destroyed || !writableEnded
  }

  finish (): void {
    this.#state = State.Finished
  }

  /** A lost response emits nothing more, so `onEnd` is the only sign that the server has ended or destroyed it. */
  lose (onEnd: () => void): void {
    const response = this.#response
    this.#state = State.Lost
    for (const name of ['end', 'destroy'] as const) {
      const method = response[name].bind(response) as (...args: unknown[]) => typeof response
      const tap = (...args: unknown[]): typeof response => {
        this.#state = State.EndedWhenLost
        process.nextTick(onEnd)
        return method(...args)
      }
      response[name] = tap
    }
  }

  /**
   * Calls `listener` when the response is over, also where `onResponse` never fires, and perhaps twice.
   * Only the first listener is kept.
   */
  watch (listener: () => void): void {
    const response = this.#response
    const socket = this.#socket
    if (this.#isWatched) return
    this.#isWatched = true
    if (response.stream !== undefined) {
      // The response itself does not close for a HEAD request that was reset.
      if (response.stream.destroyed) listener()
      else response.stream.on('close', listener)
    } else if (socket?.destroyed === true) {
      listener()
    } else {
      response.on('close', listener)
      if (response.socket === null && socket !== null) response.once('socket', enqueue(socket, listener))
    }
  }
}

/**
 * After a time limit, both the 503 and the handler may write to the response. Node throws at the second writer, where
 * the throw could crash the process. So a second head is ignored, or cuts the connection if the first response is half
 * written. `onBothEnded` is called when both writers have called `end`.
 */
export function tolerateSecondWriter (response: ServerResponse, onBothEnded: () => void = ignore): void {
  const end = response.end.bind(response) as (...args: unknown[]) => ServerResponse
  let ends = 0
  const countingEnd = (...args: unknown[]): ServerResponse => {
    if (++ends === 2) process.nextTick(onBothEnded)
    return end(...args)
  }
  response.end = countingEnd
  response.on('error', ignore)
  for (const name of ['writeHead', 'setHeader'] as const) {
    const method = response[name].bind(response) as (...args: unknown[]) => ServerResponse
    const tap = (...args: unknown[]): ServerResponse => {
      if (!response.headersSent) return method(...args)
      if (!response.writableEnded) response.destroy()
      return response
    }
    response[name] = tap
  }
}

/** Pipelined responses that have no socket yet. One listener a socket serves them all. */
const queues = new WeakMap<Socket, { listeners: Set<() => void>, notify: () => void }>()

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

const BODYLESS = ['GET', 'HEAD', 'TRACE']

/** For a connection that is lost: whether Fastify is left waiting for a body that it can no longer read. */
export function isBodyLost ({ method, headers, raw, body }: FastifyRequest): boolean {
  const announced =
    headers['content-type'] !== undefined ||
    headers['transfer-encoding'] !== undefined ||
    Number(headers['content-length']) > 0
  return (
    announced &&
    body === undefined &&
    !BODYLESS.includes(method) &&
    (!raw.readableEnded || (raw as { aborted: boolean }).aborted)
  )
}
