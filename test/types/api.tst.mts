import { AsyncLocalStorage } from 'node:async_hooks'
import Fastify, { type FastifyInstance, type FastifyReply, type FastifyRequest, type onRequestAsyncHookHandler, type preHandlerHookHandler } from 'fastify'
import { expect, test } from 'tstyche'
import plugin, {
  type CallbackContext, defineInterceptor, fromHook, type InterceptedRoute, type Interceptor,
  type InterceptorBuilder, type InterceptorContext, interceptorsPlugin,
  ModelAndView, observer, type Outcome, refuse, shortCircuit, signalOf, stateOf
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
    around (request, reply, context, next) {
      expect(next).type.toBeAssignableTo<() => Promise<void>>()
      expect(next.again).type.toBe<() => Promise<void>>()
      expect(context.signal).type.toBe<AbortSignal>()
    },
    postHandle (request, reply, context, payload) { expect(payload).type.toBe<unknown>() },
    afterCompletion (request, reply, context, error) {
      expect(context.outcome).type.toBe<Outcome>()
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
  })).type.toBeAssignableTo<Interceptor>()
})

declare const request: FastifyRequest
declare const reply: FastifyReply

test("defineInterceptor keeps its argument's members, and a unit test can call its callbacks", () => {
  const counter = defineInterceptor({
    calls: 0,
    preHandle (request, reply, context) {
      expect(request).type.toBe<FastifyRequest>()
      expect(context.state).type.toBe<Record<string, unknown>>()
      return this.count() > this.calls
    },
    count () { return ++this.calls }
  })
  const context = { route: undefined, state: { start: 0 }, outcome: undefined }
  expect(counter.calls).type.toBe<number>()
  expect(counter.count()).type.toBe<number>()
  expect(counter.preHandle).type.toBeCallableWith(request, reply, context)
  expect(counter.postHandle).type.toBeAssignableFrom(undefined)
  expect(defineInterceptor<{ start: number }>({ preHandle }).preHandle).type.toBeCallableWith(request, reply, context)
  expect(app.addInterceptor).type.toBeCallableWith(counter)
})

test('defineInterceptor types its callbacks where it is written straight into a call', () => {
  app.addInterceptor(defineInterceptor({ preHandle (request) { expect(request).type.toBe<FastifyRequest>(); return true } }))
  app.register(interceptorsPlugin, { interceptors: [defineInterceptor({ afterCompletion (_, reply) { expect(reply).type.toBe<FastifyReply>() } })] })
  app.addInterceptor({ include: '/', interceptor: defineInterceptor({ preHandle: (request, _, { state }) => state.user === request.ip }) })
  app.addInterceptor(defineInterceptor<{ n: number }>({ preHandle: (_, __, { state }) => state.n > 0 }))
})

test('stateOf has the state of the interceptor', () => {
  interface State { user: string }
  class Login { preHandle (_: FastifyRequest, __: FastifyReply, { state }: InterceptorContext<State>) { return state.user !== '' } }
  const inferred = defineInterceptor({ calls: 0, preHandle: (_request, _reply, { state }: InterceptorContext<State>) => state.user !== '' })
  expect(stateOf(new Login(), request)).type.toBe<State>()
  expect(stateOf(defineInterceptor<State>({ preHandle }), request)).type.toBe<State>()
  expect(stateOf({ interceptor: new Login(), include: '/' }, request)).type.toBe<State>()
  expect(stateOf(observer<State>({ preHandle () {} }), request)).type.toBe<State>()
  expect(stateOf(inferred, request)).type.toBe<State>()
  expect(inferred.calls).type.toBe<number>()
})

test('the error path, the final response, the places and hooks', () => {
  expect(app.addInterceptor).type.toBeCallableWith({ hook: 'handler', preHandle: async () => shortCircuit({ id: 1 }) })
  expect(app.addInterceptor).type.toBeCallableWith({ hook: 'preValidation', resolveException: () => 'fallback', beforeSend () {} })
  const hook: preHandlerHookHandler = (_request, _reply, done) => { done() }
  const asyncHook: onRequestAsyncHookHandler = async () => {}
  for (const each of [hook, asyncHook]) app.addInterceptor(fromHook(each))
  fromHook(function (request, reply, done) { expect(this).type.toBe<FastifyInstance>() })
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

test('the signal, a refusal, the route in when, and the wait for cleanup', () => {
  expect(signalOf(request)).type.toBe<AbortSignal>()
  expect(app.interceptorsCompleted()).type.toBe<Promise<void>>()
  app.addInterceptor({ when: (request, route) => route?.schema?.body !== undefined, preHandle: () => refuse(new Error('no')) })
  expect(defineInterceptor<{ start: number }>({ around: (request, reply, context, next) => next() }).around)
    .type.toBeCallableWith(request, reply, { route: undefined, state: { start: 0 }, outcome: undefined }, async () => {})
})

test('an inline callback has carry, url and wrapSend, and a context that is made by hand needs none of them', () => {
  interface State { user: string }
  const users = new AsyncLocalStorage<string>()
  app.addInterceptor({ preHandle (_, __, { carry, url }) { carry(users, url); return true } })
  app.register(plugin, { interceptors: [{ interceptor: { around (_, __, { wrapSend }, next) { wrapSend(send => { send() }); return next() } } }] })
  app.get('/', { config: { interceptors: [{ afterCompletion: (_, __, { url }) => url.length }] } }, () => '')
  observer({ preHandle (_, __, { carry }) { expect(carry).type.not.toBeCallableWith(users, 7) } })
  defineInterceptor<State>({ preHandle (_, __, { carry, state }) { carry(users, state.user); return true } })
  const annotated: Interceptor<State> = { preHandle: (_, __, { url, state }) => url === state.user }

  class Login { preHandle (_: FastifyRequest, __: FastifyReply, { state }: InterceptorContext<State>) { return state.user !== '' } }
  class Carrier { preHandle (_: FastifyRequest, __: FastifyReply, { carry }: CallbackContext<State>) { carry(users, 'a'); return true } }
  for (const each of [new Login(), new Carrier(), annotated]) expect(each).type.toBeAssignableTo<Interceptor>()

  const context: InterceptorContext<State> = {
    route: undefined,
    state: { user: 'a' },
    outcome: undefined,
    signal: AbortSignal.abort(),
    result: undefined,
    handlerEnded: async () => {},
    liftTimeLimits: () => true
  }
  annotated.preHandle?.(request, reply, context)
  annotated.preHandle?.call(new Login(), request, reply, context)
  expect(context).type.toBeAssignableTo<Parameters<NonNullable<typeof annotated.preHandle>>[2]>()
  new Login().preHandle(request, reply, context)
})

test('marked routes, the list, and optional state', () => {
  const login = defineInterceptor({
    calls: 0,
    whenRoute: route => route.url !== '/',
    preHandle: (_request, _reply, { state }: InterceptorContext<{ user: string }>) => state.user !== ''
  })
  expect(login.calls).type.toBe<number>()
  expect(login.afterCompletion).type.toBeAssignableFrom(undefined)
  expect(stateOf(login, request, { optional: true })).type.toBe<Partial<{ user: string }> | undefined>()
  expect(app.addInterceptor).type.not.toBeCallableWith({ preHandle, whenRoute: async () => true })
  expect(app.configureRoutes).type.toBeCallableWith({ skipInterceptors: [login, 'audit'] })
  expect(app.configureRoutes).type.not.toBeCallableWith({ interceptors: [login] })
  expect(app.listInterceptors()[0]?.interceptors[0]?.always).type.toBe<boolean | undefined>()
})
