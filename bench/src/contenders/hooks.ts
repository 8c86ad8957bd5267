import type { FastifyInstance, FastifyRequest } from 'fastify'
import picomatch from 'picomatch'
import { appWith, type Case, counts, EXCLUDE, INCLUDE, refuse, STEPS, wrap } from '../work.js'

type Step = Record<'pre' | 'post' | 'after', (request: FastifyRequest) => void>

function matcher (): (request: FastifyRequest) => boolean {
  const matches = picomatch(INCLUDE, { ignore: EXCLUDE })
  return ({ url }) => {
    const query = url.indexOf('?')
    return matches(query === -1 ? url : url.slice(0, query))
  }
}

/** The plain way: each hook asks whether the path is its business. */
function matchingInEach (): Step {
  const matches = matcher()
  return {
    pre (request) { if (matches(request)) counts.pre++ },
    post (request) { if (matches(request)) counts.post++ },
    after (request) { if (matches(request)) counts.after++ }
  }
}

/** The tuned way: the path is matched once, and the later hooks look at a decorator of the request. */
function matchingOnce (app: FastifyInstance, index: number): Step {
  const key = `step${index}`
  const matches = matcher()
  const serials = (request: FastifyRequest): Record<string, number> => request as unknown as Record<string, number>
  app.decorateRequest(key, 0)
  return {
    pre (request) { if (matches(request)) serials(request)[key] = ++counts.pre },
    post (request) { if (serials(request)[key] !== 0) counts.post++ },
    after (request) { if (serials(request)[key] !== 0) counts.after++ }
  }
}

const callbacks = (kind: Case, stepOn: typeof matchingOnce): Promise<FastifyInstance> => appWith(kind, app => {
  for (let index = 0; index < STEPS; index++) {
    const { pre, post, after } = stepOn(app, index)
    app.addHook('preHandler', (request, _reply, done) => { pre(request); done() })
    app.addHook('onSend', (request, reply, _payload, done) => { if (reply.statusCode < 400) post(request); done() })
    app.addHook('onResponse', (request, _reply, done) => { after(request); done() })
  }
  if (kind !== 'stopped') return
  const matches = matcher()
  app.addHook('preHandler', (request, reply, done) => { matches(request) ? refuse(reply) : done() })
})

export const plain = (kind: Case): Promise<FastifyInstance> => callbacks(kind, matchingInEach)
export const tuned = (kind: Case): Promise<FastifyInstance> => callbacks(kind, matchingOnce)

export const async = (kind: Case): Promise<FastifyInstance> => appWith(kind, app => {
  for (let index = 0; index < STEPS; index++) {
    const { pre, post, after } = matchingOnce(app, index)
    app.addHook('preHandler', async request => { pre(request) })
    app.addHook('onSend', async request => { post(request) })
    app.addHook('onResponse', async request => { after(request) })
  }
})

interface Wrapped {
  /** Ends the work. */
  settle: ((error?: Error) => void) | undefined
  whole: Promise<void>
}

/** The job of an `around`: the reply waits for the wrapper, which hears of an error and of a client that left. */
export const wrapping = (kind: Case): Promise<FastifyInstance> => appWith(kind, app => {
  const matches = matcher()
  const stateOf = (request: FastifyRequest): Wrapped => request as unknown as Wrapped
  app.decorateRequest('settle').decorateRequest('whole')
  app.addHook('preHandler', (request, reply, done) => {
    if (!matches(request)) return done()
    const state = stateOf(request)
    reply.raw.on('close', () => { state.settle?.(new Error('The client left')) })
    state.whole = wrap(() => new Promise((resolve, reject) => {
      state.settle = error => {
        state.settle = undefined
        error === undefined ? resolve() : reject(error)
      }
      done()
    }))
    state.whole.catch(ignore)
  })
  app.addHook('onError', (request, _reply, error, done) => { stateOf(request).settle?.(error); done() })
  app.addHook('onSend', (request, _reply, _payload, done) => {
    const { settle, whole } = stateOf(request)
    if (settle === undefined) return done()
    settle()
    whole.then(() => { done() }, done)
  })
})

function ignore (): void {}

export const guarded = (kind: Case): Promise<FastifyInstance> => appWith(kind, app => {
  const matches = matcher()
  app.addHook('preHandler', (request, reply, done) => { !matches(request) || ++counts.pre > 0 ? done() : refuse(reply) })
})
