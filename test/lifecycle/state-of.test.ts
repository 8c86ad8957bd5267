import t from 'tap'
import { observer, stateOf } from '../../lib'
import { bothWays, send, setUp } from '../helpers/app'

class Login {
  preHandle (request, reply, { state }) {
    state.user = request.query.user
    return state.user !== undefined
  }
}

bothWays(t, 'it takes the object that was registered, however it was mapped', async (t, awaited) => {
  const [plain, wrapped, own, watched] = [new Login(), new Login(), new Login(), new Login()]
  const mapping = { interceptor: wrapped, include: '/' }
  const adapted = observer(watched)
  const { app } = await setUp(t, () => [plain, mapping, adapted], { awaited })
  app.get('/', { config: { interceptors: [own] } }, async request =>
    [plain, wrapped, mapping, own, adapted, watched].map(each => stateOf(each, request).user).join())
  const responses = await Promise.all(['ann', 'bo'].map(user => app.inject(`/?user=${user}`)))
  t.strictSame(responses.map(({ body }) => body), ['ann,ann,ann,ann,ann,ann', 'bo,bo,bo,bo,bo,bo'])
})

t.test("it is the interceptor's own context.state, for other interceptors too, to the end", async t => {
  const login = new Login()
  const states = []
  const { app, trace } = await setUp(t, () => [{ afterCompletion: request => states.push(stateOf(login, request)) }, login, {
    preHandle: request => (stateOf(login, request).checked = true)
  }])
  app.get('/', trace.handler())
  await send(app, '/?user=bo')
  await send(app, '/')
  t.strictSame(states, [{ user: 'bo', checked: true }, { user: undefined }])
})

t.test('where the interceptor did not run, the request fails shut', async t => {
  const login = new Login()
  const named = { name: 'named', interceptor: { preHandle: () => true }, when: () => false }
  const { app } = await setUp(t, () => [{ interceptor: login, exclude: '/open/**' }, { ...named, exclude: '/open/none' }])
  const asked = { login, named, wrapped: { interceptor: login }, stranger: {} }
  app.get('/open/:who', async request => stateOf(asked[request.params.who] ?? login, request))
  for (const [who, name] of [['login', 'Login'], ['none', 'Login'], ['named', 'named'], ['wrapped', 'Login'], ['stranger', 'unnamed']]) {
    t.match((await app.inject(`/open/${who}`)).json(), { statusCode: 500, code: 'FST_INTERCEPTORS_NO_STATE', message: `"${name}" did not run` })
  }
})

t.test('it refuses what is no interceptor or no request', async t => {
  for (const args of [[Login, { raw: {} }], [new Login()], [{ raw: {} }, new Login()]]) {
    t.throws(() => stateOf(...args), { code: 'FST_INTERCEPTORS_INVALID_ARGUMENT', message: 'stateOf()' })
  }
})

t.test('it says what is wrong with a made-up request', async t => {
  t.throws(
    () => stateOf(new Login(), { headers: {} }),
    { code: 'FST_INTERCEPTORS_INVALID_ARGUMENT', message: /a request that Fastify did not make.*app.inject/ }
  )
})
