import { type Exchange, Phase } from './exchange'

/** Fails the request with what a `postHandle` or an `around` threw, in the way that its phase still allows. */
export function failRequest (exchange: Exchange, thrown: unknown, thrower: string): unknown {
  const { phase, held, result, reply } = exchange
  const error = exchange.fail(thrown, thrower)

  if (result !== undefined && result.failure === undefined && (phase === Phase.Replied || held?.result === result)) {
    result.failure = error
  } else if (phase === Phase.Intercepting) {
    exchange.phase = Phase.Answering
    exchange.resume(error)
  } else if ((phase === Phase.Approaching || phase === Phase.Handling) && !reply.sent) {
    // An `around` gave up on an inner part that is still running, as one with a time limit does.
    exchange.interrupted = true
    reply.code(500).send(error instanceof Error ? error : new Error(`${thrower} failed`, { cause: error }))
  } else {
    exchange.logError(error, `${thrower} failed after the request was answered`)
  }
  return error
}
