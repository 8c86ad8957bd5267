import type { FastifyInstance } from 'fastify'
import { ModelAndView } from 'fastify-interceptors'
import { authenticate, DEMO_ACCOUNTS } from '../accounts'
import { isLocalPath } from '../interceptors/login'

const credentials = {
  type: 'object',
  required: ['username', 'password'],
  properties: { username: { type: 'string' }, password: { type: 'string' }, returnTo: { type: 'string' } }
}

const OPEN = { config: { anonymous: true } }

const loginPage = (model: object): ModelAndView => new ModelAndView('login', { title: 'Log in', accounts: DEMO_ACCOUNTS, ...model })

export async function loginRoutes (app: FastifyInstance): Promise<void> {
  app.get('/login', OPEN, async ({ session }) => {
    const { notice, returnTo } = session
    delete session.notice
    return loginPage({ notice, returnTo })
  })

  app.post<{ Body: { username: string, password: string, returnTo?: string } }>('/login', { ...OPEN, schema: { body: credentials } }, async (request, reply) => {
    // The form has it too, because the second request of a double click no longer finds the first one's session.
    const { username, password, returnTo = request.session.returnTo } = request.body
    const user = authenticate(username, password)
    if (user === undefined) return reply.code(401).send(loginPage({ username, returnTo, notice: `No account "${username}" has that password` }))

    // A new session id, so that one planted before the login is worth nothing.
    await request.session.regenerate()
    request.session.user = user
    return reply.redirect(returnTo !== undefined && isLocalPath(returnTo) ? returnTo : '/dashboard')
  })

  app.post('/logout', async (request, reply) => {
    await request.session.regenerate()
    return reply.redirect('/')
  })
}
