import type { FastifyInstance } from 'fastify'
import { ModelAndView } from 'fastify-interceptors'
import { authenticate, DEMO_ACCOUNTS } from '../accounts'

const credentials = {
  type: 'object',
  required: ['username', 'password'],
  properties: { username: { type: 'string' }, password: { type: 'string' } }
}

const OPEN = { config: { anonymous: true } }

const loginPage = (model: object): ModelAndView => new ModelAndView('login', { title: 'Log in', accounts: DEMO_ACCOUNTS, ...model })

export async function loginRoutes (app: FastifyInstance): Promise<void> {
  app.get('/login', OPEN, async ({ session }) => {
    const { notice } = session
    delete session.notice
    return loginPage({ notice })
  })

  app.post<{ Body: { username: string, password: string } }>('/login', { ...OPEN, schema: { body: credentials } }, async (request, reply) => {
    const { username, password } = request.body
    const user = authenticate(username, password)
    if (user === undefined) return reply.code(401).send(loginPage({ username, notice: `No account "${username}" has that password` }))

    const { returnTo = '/dashboard' } = request.session
    // A new session id, so that one planted before the login is worth nothing.
    await request.session.regenerate()
    request.session.user = user
    return reply.redirect(returnTo)
  })

  app.post('/logout', async (request, reply) => {
    await request.session.regenerate()
    return reply.redirect('/')
  })
}
