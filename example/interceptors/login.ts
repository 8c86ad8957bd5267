import type { FastifyReply, FastifyRequest, FastifySchema } from 'fastify'
import type { CallbackContext, Interceptor } from 'fastify-interceptors'
import type { User } from '../accounts'
import { users } from '../signed-in'

declare module 'fastify' {
  interface Session {
    user?: User
    /** Shown once on the login page. */
    notice?: string
    returnTo?: string
  }

  interface FastifyContextConfig {
    /** Opens a route to strangers. */
    anonymous?: boolean
  }
}

const UNAUTHORIZED = { statusCode: 401, error: 'Unauthorized', message: 'Please log in first' }

/** Sends strangers to the login page, and gives API clients a 401. */
class LoginInterceptor implements Interceptor {
  readonly name = 'login'

  preHandle (request: FastifyRequest, reply: FastifyReply, { route, carry }: CallbackContext): true | FastifyReply {
    if (request.session.user !== undefined) {
      carry(users, request.session.user)
      return true
    }
    if (route?.url.startsWith('/api/') === true) return reply.code(401).send(UNAUTHORIZED)
    // The second request of a double click on "Log out" is logged out already.
    if (route?.url === '/logout') return reply.redirect('/')

    request.session.notice = UNAUTHORIZED.message
    // Only a page is worth coming back to: not a form's target.
    if (request.method === 'GET' && isLocalPath(request.url)) request.session.returnTo = request.url
    return reply.redirect('/login')
  }

  describeRoute (schema: FastifySchema): FastifySchema {
    const refusal = { description: UNAUTHORIZED.message, type: 'object', additionalProperties: true }
    return { ...schema, security: [{ session: [] }], response: { 401: refusal, ...schema.response as object } }
  }
}

/** Behind it, `signedInUser()` gives the user. */
export const login = new LoginInterceptor()

/** Someone who leaves the login page for an open one has given up on the page that sent them there. */
export const forgetReturnTo: Interceptor = {
  name: 'forgetReturnTo',
  postHandle ({ session }) { delete session.returnTo }
}

/** A browser takes `//host` and `/\host` for other sites. */
export function isLocalPath (url: string): boolean {
  return /^\/(?![/\\])[!-~]*$/.test(url)
}
