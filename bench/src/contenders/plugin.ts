import type { FastifyInstance } from 'fastify'
import interceptorsPlugin, { defineInterceptor, type Interceptor } from '../../../dist/esm.mjs'
import { appWith, counts, EXCLUDE, INCLUDE, STEPS } from '../work.js'

interface State { serial: number }

export const syncStep = (include = INCLUDE): Interceptor<State> => defineInterceptor<State>({
  include,
  exclude: EXCLUDE,
  preHandle (_request, _reply, { state }) {
    state.serial = ++counts.pre
    return true
  },
  postHandle (_request, _reply, { state }) { if (state.serial > 0) counts.post++ },
  afterCompletion (_request, _reply, { state }) { if (state.serial > 0) counts.after++ }
})

const asyncStep = (): Interceptor<State> => defineInterceptor<State>({
  include: INCLUDE,
  exclude: EXCLUDE,
  async preHandle (_request, _reply, { state }) {
    state.serial = ++counts.pre
    return true
  },
  async postHandle (_request, _reply, { state }) { if (state.serial > 0) counts.post++ },
  async afterCompletion (_request, _reply, { state }) { if (state.serial > 0) counts.after++ }
})

const five = (step: () => Interceptor<State>): Array<Interceptor<State>> => Array.from({ length: STEPS }, () => step())
const appOf = (interceptors: Array<Interceptor<State>>): Promise<FastifyInstance> => appWith(app => app.register(interceptorsPlugin, { interceptors }))

export const sync = (): Promise<FastifyInstance> => appOf(five(syncStep))
export const async = (): Promise<FastifyInstance> => appOf(five(asyncStep))
export const crowded = (): Promise<FastifyInstance> =>
  appOf([...Array.from({ length: 1000 - STEPS }, (_, index) => syncStep(`/api/area${index}/**`)), ...five(syncStep)])
