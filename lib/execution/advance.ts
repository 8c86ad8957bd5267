import { ignore } from '../values'
import { complete } from './completion'
import { isBodyLost } from './connection'
import { type Exchange, Handler, Phase, runIn } from './exchange'
import { dropPayload } from './held-reply'
import { unwind } from './post-handle'

/** Does whatever has become due. Every event ends by calling this, so their order does not matter. */
export function advance (exchange: Exchange): void {
  if (exchange.over || exchange.openArounds > 0 || exchange.phase === Phase.Holding) doWhatIsDue(exchange)
}

function doWhatIsDue (exchange: Exchange): void {
  if (exchange.phase === Phase.Completing) return complete(exchange)
  if (exchange.over) noticeDeadEnds(exchange)
  if (exchange.busy > 0) return
  if (isUnwindingDue(exchange)) unwind(exchange)
  // The caller may be the handler itself, in `reply.send()`, which gets to finish its turn first.
  if (isCompletionDue(exchange)) process.nextTick(completeIfDue, exchange)
}

export function completeIfDue (exchange: Exchange): void {
  if (isCompletionDue(exchange)) runIn(exchange.outerScope, complete, exchange)
}

function isUnwindingDue (exchange: Exchange): boolean {
  const { phase } = exchange
  if (phase === Phase.Holding) return true
  if (exchange.openArounds === 0) return false
  if (phase === Phase.Answering) return exchange.failed
  // A handler that hijacked its reply is still using what the `around`s provide.
  return phase === Phase.Sent && (exchange.handler !== Handler.Running || exchange.failed)
}

function isCompletionDue ({ over, busy, phase, handler, openArounds }: Exchange): boolean {
  return phase === Phase.Sent && busy === 0 && handler !== Handler.Running && openArounds === 0 && over
}

/** After a client has left, Fastify drops some requests without calling any hook. */
function noticeDeadEnds (exchange: Exchange): void {
  const { phase } = exchange
  if ((phase === Phase.Approaching || phase === Phase.Intercepting) && isBodyLost(exchange.request)) {
    exchange.errorsExpected = true
    abandon(exchange)
  }
  listenToHandler(exchange)
}

/** Costs a promise, so it is done only where the handler's reply will not tell of its end. */
export function listenToHandler (exchange: Exchange): void {
  const promise = exchange.handlerPromise
  if (promise === undefined || exchange.handler !== Handler.Running) return
  exchange.handlerPromise = undefined
  promise.then(ignore, (error: unknown) => { exchange.fail(error) }).then(() => {
    exchange.handler = Handler.Ended
    // Fastify listened first, so a reply would have been sent by now.
    if (exchange.phase === Phase.Handling) abandon(exchange)
    advance(exchange)
  }, ignore)
}

/** No reply will come. */
function abandon (exchange: Exchange): void {
  exchange.phase = Phase.Sent
  exchange.abandoned = true
}

/** `completionTimeout` has passed: gives up on whatever is in flight, and lets nothing else start. */
export function expire (exchange: Exchange): void {
  const { phase, reply, request, info } = exchange
  request.log.warn(phase === Phase.Completing
    ? `An afterCompletion is still running after completionTimeout (${info.completionTimeout} ms); going on to the next`
    : `The request's work has not ended within completionTimeout (${info.completionTimeout} ms); running afterCompletion anyway`)

  exchange.expiries++
  exchange.busy = 0
  exchange.idleListener = undefined
  if (phase !== Phase.Completing) {
    if (!exchange.over) exchange.mishap ??= 'aborted'
    exchange.over = true
    exchange.handler = Handler.Ended
    dropPayload(exchange, exchange.held?.result?.payload)
    exchange.held = undefined
    abandon(exchange)
    // Fastify starts no hook or handler for a hijacked reply.
    exchange.original?.hijack.call(reply)
  }
  runIn(exchange.outerScope, advance, exchange)
}
