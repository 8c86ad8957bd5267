// Renders a `ModelAndView` with @fastify/view.

import type { FastifyReply } from 'fastify'
import { NoViewEngine } from '../../errors'
import type { ModelAndView } from '../../model-and-view'

type ViewReply = FastifyReply & { viewAsync?: (view: string, model: object) => Promise<string> }

export async function renderView (reply: ViewReply, page: ModelAndView): Promise<string> {
  if (typeof reply.viewAsync !== 'function') throw new NoViewEngine(page.view)
  // It was set for the object that the page has replaced.
  if (/^application\/json/.test(String(reply.getHeader('content-type')))) reply.removeHeader('content-type')
  return reply.viewAsync(page.view, page.model)
}
