import { defineInterceptor, ModelAndView } from 'fastify-interceptors'
import type { Role } from '../accounts'

declare module 'fastify' {
  interface FastifyContextConfig {
    role?: Role
  }
}

/** Guards the routes that declare `config: { role }`. */
export const role = defineInterceptor({
  name: 'role',
  preHandle (request, reply, { route }) {
    const needed = route?.config.role
    const { user } = request.session
    if (needed === undefined || user?.roles.includes(needed) === true) return true
    // No postHandle runs for a stopping reply, so the user is passed by hand.
    return reply.code(403).send(new ModelAndView('forbidden', { user, needed }))
  }
})
