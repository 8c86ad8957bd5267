// The types of the `import` entry. The build writes its code, which hands on the bundle's exports.
import plugin from './index.js'

export type * from './types.js'
export { defineInterceptor, observer } from './define.js'
export { fromHook } from './from-hook.js'
export { ModelAndView } from './model-and-view.js'
export { refuse } from './refuse.js'
export { shortCircuit } from './short-circuit.js'
export { signalOf } from './signal-of.js'
export { stateOf } from './state-of.js'
export { swaggerTransform } from './swagger-transform.js'
/**
 * Runs interceptors before and after Fastify's handlers. Await `register` before you declare routes.
 * @example await app.register(interceptorsPlugin, { interceptors: [{ interceptor: login, exclude: '/login' }] })
 */
export const interceptorsPlugin = plugin.interceptorsPlugin
export default interceptorsPlugin
