import t from 'tap'

export const idle = { preHandle: () => true }
export const tx = { around: (request, reply, context, next) => next() }
export const error = statusCode => Object.assign(new Error(`error ${statusCode}`), { statusCode })
export const limitAt = promise => ({ around: (request, reply, context, next) => Promise.race([next(), promise.then(() => Promise.reject(error(503)))]) })
export const seen = ({ statusCode, body }) => [statusCode, body]
export const withEachIdle = (name, test) =>
  Object.entries({ guard: idle, around: tx }).forEach(([kind, interceptor]) => t.test(`${name}: ${kind}`, t => test(t, interceptor)))
