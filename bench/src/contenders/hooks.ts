import type { FastifyInstance, FastifyRequest } from 'fastify'
import picomatch from 'picomatch'
import { appWith, counts, EXCLUDE, INCLUDE, STEPS } from '../work.js'

type Step = Record<'pre' | 'post' | 'after', (request: FastifyRequest) => void>

function matcher (): (request: FastifyRequest) => boolean {
  const matches = picomatch(INCLUDE, { ignore: EXCLUDE })
  return ({ url }) => {
    const query = url.indexOf('?')
    return matches(query === -1 ? url : url.slice(0, query))
  }
}

/** The plain way: each hook asks whether the path is its business. */
export function matchingInEach (): Step {
  const matches = matcher()
  return {
    pre (request) { if (matches(request)) counts.pre++ },
    post (request) { if (matches(request)) counts.post++ },
    after (request) { if (matches(request)) counts.after++ }
  }
}

/** The tuned way: the path is matched once, and the later hooks look at a decorator of the request. */
export function matchingOnce (app: FastifyInstance, index: number): Step {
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

export const callbacks = (stepOn: typeof matchingOnce): Promise<FastifyInstance> => appWith(app => {
  for (let index = 0; index < STEPS; index++) {
    const { pre, post, after } = stepOn(app, index)
    app.addHook('preHandler', (request, _reply, done) => { pre(request); done() })
    app.addHook('onSend', (request, _reply, _payload, done) => { post(request); done() })
    app.addHook('onResponse', (request, _reply, done) => { after(request); done() })
  }
})

export const async = (stepOn: typeof matchingOnce): Promise<FastifyInstance> => appWith(app => {
  for (let index = 0; index < STEPS; index++) {
    const { pre, post, after } = stepOn(app, index)
    app.addHook('preHandler', async request => { pre(request) })
    app.addHook('onSend', async request => { post(request) })
    app.addHook('onResponse', async request => { after(request) })
  }
})

/** The hooks that the plugin sits on, with nothing in them: what Fastify itself charges. */
export const empty = ({ onResponse }: { onResponse: boolean }): Promise<FastifyInstance> => appWith(app => {
  app.addHook('onRequest', (_request, _reply, done) => { done() })
  app.addHook('preHandler', (_request, _reply, done) => { done() })
  app.addHook('preSerialization', (_request, _reply, _payload, done) => { done() })
  app.addHook('onSend', (_request, _reply, _payload, done) => { done() })
  if (onResponse) app.addHook('onResponse', (_request, _reply, done) => { done() })
})
