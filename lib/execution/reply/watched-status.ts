// Puts a check in front of a response's status. `reply.code`, `reply.statusCode` and `reply.raw.statusCode` all write
// to that one member.

import type { ServerResponse } from 'node:http'

const kWatched = Symbol('fastify-interceptors.status')
type Response = ServerResponse & { [kWatched]?: WatchedStatus }

/** Shared, so that all watched responses have one shape. */
const ACCESSORS = {
  enumerable: true,
  configurable: true,
  get (this: Response): number { return (this[kWatched] as WatchedStatus).value },
  set (this: Response, status: number): void { (this[kWatched] as WatchedStatus).ask(status) }
}

export class WatchedStatus {
  /**
   * The status that was refused last. It is kept until the end of the synchronous run that set it, which
   * may go on to call `reply.send`.
   */
  denied: number | undefined = undefined
  readonly #response: Response
  readonly #mayChange: (status: number) => boolean
  /** Node keeps an HTTP/2 response's status itself, behind accessors on the prototype. */
  readonly #isHttp2: boolean
  #value: number

  constructor (response: Response, mayChange: (status: number) => boolean) {
    this.#response = response
    this.#mayChange = mayChange
    this.#isHttp2 = 'stream' in response
    this.#value = response.statusCode
    response[kWatched] = this
    Object.defineProperty(response, 'statusCode', ACCESSORS)

    const writeHead = response.writeHead.bind(response) as (...args: unknown[]) => ServerResponse
    // Whoever writes the head by hand decides what the client gets.
    const tap = (status: number, ...rest: unknown[]): ServerResponse => {
      this.value = status
      return writeHead(status, ...rest)
    }
    response.writeHead = tap
  }

  get value (): number {
    return this.#isHttp2
      ? (Reflect.get(Object.getPrototypeOf(this.#response) as object, 'statusCode', this.#response) as number)
      : this.#value
  }

  /** Once the head is written, the status stays the one that the client got. */
  set value (status: number) {
    if (this.#response.headersSent) return
    if (this.#isHttp2) {
      Reflect.set(Object.getPrototypeOf(this.#response) as object, 'statusCode', status, this.#response)
    } else {
      this.#value = status
    }
  }

  ask (status: number): void {
    if (!this.#response.headersSent && this.#mayChange(status)) this.value = status
  }
}

/** For the plugin's own changes, which need no check. */
export function setStatus (response: Response, status: number): void {
  const watched = response[kWatched]
  if (watched === undefined) response.statusCode = status
  else watched.value = status
}
