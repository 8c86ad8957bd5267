import { defineInterceptor, ModelAndView } from 'fastify-interceptors'

/** Gives every view the user, so that no handler has to. */
export const currentUser = defineInterceptor({
  name: 'currentUser',
  postHandle (request, _reply, _context, payload) {
    if (payload instanceof ModelAndView) payload.model.user = request.session.user
  }
})
