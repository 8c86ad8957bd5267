import { EventEmitter, once } from 'node:events'
import { setImmediate as turn } from 'node:timers/promises'

export { turn }

/** The calls of a test, in order. */
export class Trace {
  events = []
  /** What each `afterCompletion` was given, by interceptor. */
  endings = {}
  #changes = new EventEmitter().setMaxListeners(0)

  push (event) {
    this.events.push(event)
    this.#changes.emit('change')
  }

  /** Resolves once the event has happened `times` times. */
  async until (event, times = 1) {
    while (this.events.filter(each => each === event).length < times) await once(this.#changes, 'change')
  }

  /** The events so far, which are then forgotten. */
  take () {
    return this.events.splice(0)
  }

  /** An interceptor that records its calls as `a.pre`, `a.post`, `a.concurrent` and `a.after`, then runs the callbacks in `own`. */
  spy (name, own = {}) {
    return {
      name,
      ...own,
      preHandle: (...args) => {
        this.push(`${name}.pre`)
        return own.preHandle ? own.preHandle(...args) : true
      },
      postHandle: (...args) => {
        this.push(`${name}.post`)
        return own.postHandle?.(...args)
      },
      afterConcurrentHandlingStarted: (...args) => {
        this.push(`${name}.concurrent`)
        return own.afterConcurrentHandlingStarted?.(...args)
      },
      afterCompletion: (request, reply, context, error) => {
        this.endings[name] = { outcome: context.outcome, error: error?.code ?? error?.message ?? error, status: reply.statusCode }
        this.push(`${name}.after`)
        return own.afterCompletion?.(request, reply, context, error)
      }
    }
  }

  /** A handler that records its call. */
  handler (result = 'ok') {
    return async () => {
      this.push('handler')
      return result
    }
  }
}

/** A promise that the test settles. */
export function gate () {
  let open
  const promise = new Promise(resolve => { open = resolve })
  return Object.assign(promise, { open })
}

/** Lets everything run that is ready to, so that a test can assert what has not happened. */
export async function settle () {
  for (let count = 0; count < 4; count++) await turn()
}

export function fail (message) {
  return () => { throw new Error(message) }
}
