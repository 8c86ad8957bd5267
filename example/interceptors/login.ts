import type { FastifyReply, FastifyRequest, FastifySchema } from 'fastify'
import type { Interceptor, InterceptorContext } from 'fastify-interceptors'
import type { User } from '../accounts'

declare module 'fastify' {
  interface Session {
    user?: User
    /** Shown once on the login page. */
    notice?: string
    returnTo?: string
  }
}

interface State {
  user: User
}

const UNAUTHORIZED = { statusCode: 401, error: 'Unauthorized', message: 'Please log in first' }

/** Sends strangers to the login page, and gives API clients a 401. */
class LoginInterceptor implements Interceptor<State> {
  readonly name = 'login'

  preHandle (request: FastifyRequest, reply: FastifyReply, { route, state }: InterceptorContext<State>): true | FastifyReply {
    if (request.session.user !== undefined) {
      state.user = request.session.user
      return true
    }
    if ((route?.url ?? request.url).startsWith('/api/')) return reply.code(401).send(UNAUTHORIZED)

    request.session.notice = UNAUTHORIZED.message
    // Only a page is worth coming back to: not a form's target, nor a browser's search for an icon.
    if (request.method === 'GET' && !request.is404 && isLocalPath(request.url)) request.session.returnTo = request.url
    return reply.redirect('/login')
  }

  describeRoute (schema: FastifySchema): FastifySchema {
    const refusal = { description: UNAUTHORIZED.message, type: 'object', additionalProperties: true }
    return { ...schema, security: [{ session: [] }], response: { 401: refusal, ...schema.response as object } }
  }
}

/** Handlers get the user with `stateOf(login, request).user`, which throws on a route that it does not guard. */
export const login = new LoginInterceptor()

/** Someone who leaves the login page for an open one has given up on the page that sent them there. */
export const forgetReturnTo: Interceptor = {
  name: 'forgetReturnTo',
  postHandle ({ session }) { delete session.returnTo }
}

/** A browser takes `//host` and `/\host` for other sites. */
function isLocalPath (url: string): boolean {
  return /^\/(?![/\\])[!-~]*$/.test(url)
}
