import { ignore } from '../values'
import { type Exchange, Handler } from './exchange'
import { type Sequel, wait } from './wait'

const PAUSE: Sequel<undefined> = { onValue: ignore, onError: ignore }

/**
 * A later `preHandler` hook that answers, with a 401 say, looks just like the handler. Fastify skips the handler
 * after it only if `reply.sent` is true, which it is not while the reply is held. So unless the handler is known
 * to have started, `reply.sent` reads true for one turn of the event loop, in which that hook returns.
 */
export function shieldHandler (exchange: Exchange): void {
  if (!isHandlerInDoubt(exchange)) return
  const { reply } = exchange
  if (exchange.shields++ === 0) Object.defineProperty(reply, 'sent', { value: true, configurable: true })
  wait(exchange, new Promise<void>(resolve => {
    setImmediate(() => {
      if (--exchange.shields === 0) Reflect.deleteProperty(reply, 'sent')
      resolve()
    })
  }), PAUSE, undefined)
}

export function isHandlerInDoubt ({ watched, handler }: Exchange): boolean {
  return !watched || handler === Handler.Idle
}
