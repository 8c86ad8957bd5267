import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Interceptor } from 'fastify-interceptors'
import type { User } from '../accounts'

declare module 'fastify' {
  interface Session {
    user?: User
    /** Shown once on the login page. */
    notice?: string
    returnTo?: string
  }
}

/** Sends strangers to the login page, and gives API clients a 401. */
export class LoginInterceptor implements Interceptor {
  readonly name = 'login'

  preHandle (request: FastifyRequest, reply: FastifyReply): true | FastifyReply {
    if (request.session.user !== undefined) return true
    if ((request.routeOptions.url ?? request.url).startsWith('/api/')) {
      return reply.code(401).send({ statusCode: 401, error: 'Unauthorized', message: 'Please log in first' })
    }

    request.session.notice = 'Please log in first'
    // Only a page is worth coming back to: not a form's target, nor a browser's search for an icon.
    if (request.method === 'GET' && !request.is404 && isLocalPath(request.url)) request.session.returnTo = request.url
    return reply.redirect('/login')
  }
}

/** A browser takes `//host` and `/\host` for other sites. */
function isLocalPath (url: string): boolean {
  return /^\/(?![/\\])[!-~]*$/.test(url)
}
