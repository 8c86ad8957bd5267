/**
 * A WeakMap for requests, kept on the request itself. V8's quick collection keeps a WeakMap's values alive,
 * so one that refers to its request moves all of that request's objects to the old generation.
 */
export class RequestField<Value> {
  readonly #key = Symbol('fastify-interceptors.slot')

  get (owner: object): Value | undefined {
    return (owner as Record<symbol, Value | undefined>)[this.#key]
  }

  set (owner: object, value: Value): void {
    (owner as Record<symbol, Value>)[this.#key] = value
  }
}
