import Fastify, { type FastifyReply, type FastifyRequest } from 'fastify'
import { expect, test } from 'tstyche'
import plugin, {
  defineInterceptor, type InterceptedRoute, type Interceptor, type InterceptorBuilder, interceptorsPlugin, ModelAndView, observer, type Outcome
} from '../../lib/esm.mjs'

const app = Fastify()
const preHandle = () => true

test('defineInterceptor types the callbacks', () => {
  const timing = defineInterceptor<{ start: number }>({
    preHandle (request, reply, context) {
      expect(request).type.toBe<FastifyRequest>()
      expect(reply).type.toBe<FastifyReply>()
      expect(context.state).type.toBe<{ start: number }>()
      expect(context.route).type.toBe<InterceptedRoute | undefined>()
      return true
    },
    around (request, reply, context, next) { expect(next).type.toBe<() => Promise<void>>() },
    postHandle (request, reply, context, payload) { expect(payload).type.toBe<unknown>() },
    afterCompletion (request, reply, context, error) {
      expect(context.outcome).type.toBe<Outcome | undefined>()
      expect(error).type.toBe<unknown>()
    }
  })
  expect(app.addInterceptor).type.toBeCallableWith(timing)
})

test('preHandle returns a verdict, but an observer need not', () => {
  expect(defineInterceptor).type.toBeCallableWith({ preHandle: async () => false })
  expect(defineInterceptor).type.toBeCallableWith({ preHandle: (_: FastifyRequest, reply: FastifyReply) => reply.redirect('/') })
  expect(defineInterceptor).type.not.toBeCallableWith({ preHandle: () => {} })
  expect(defineInterceptor).type.not.toBeCallableWith({ preHandle: (): boolean | undefined => undefined })
  expect(observer).type.toBeCallableWith({ preHandle: () => {} })
})

test('an async preHandle may mix verdicts and reply', () => {
  expect(defineInterceptor({
    async preHandle (request, reply) {
      if (request.headers.authorization === undefined) return reply.code(401).send()
      return true
    }
  })).type.toBe<Interceptor>()
})

test('register takes the options', () => {
  interface State { start: number }
  class Login implements Interceptor<State> { preHandle () { return true } }
  expect(interceptorsPlugin).type.toBe(plugin)
  app.register(plugin)
  app.register(plugin, {
    interceptors: [new Login(), defineInterceptor<State>({ preHandle }), { interceptor: new Login(), exclude: ['/', /x/, path => path === '/'] }, {
      preHandle (request) { return request.url === '/' }
    }],
    hook: 'onRequest',
    completionTimeout: 1000,
    patternCheck: 'error'
  })
  expect(plugin).type.not.toBeCallableWith(app, { hook: 'onSend' }, () => {})
  expect(app.addInterceptor).type.not.toBeCallableWith({ preHandle, excludes: '/' })
  expect(app.addInterceptor).type.not.toBeCallableWith({ preHandle, when: async () => true })
})

test('Fastify is augmented', () => {
  expect(app.addInterceptor({ preHandle }).addPathPatterns('/a', ['/b']).excludePathPatterns(/c/).includeHttpMethods('GET').excludeHttpMethods('HEAD').order(1))
    .type.toBe<InterceptorBuilder>()
  expect(app.printInterceptors()).type.toBe<string>()
  expect(app.explainInterceptors('GET', '/').interceptors).type.toBe<Array<{ name: string, runs: boolean, reason: string }>>()
  expect(app.get).type.toBeCallableWith('/', { config: { interceptors: [{ preHandle }], skipInterceptors: ['a'] } }, () => new ModelAndView('home', { a: 1 }))
  expect(app.get).type.not.toBeCallableWith('/', { config: { skipInterceptors: 'a' } }, () => '')
})
