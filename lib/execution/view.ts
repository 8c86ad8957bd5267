import type { FastifyReply } from 'fastify'
import { NoViewEngine } from '../errors'
import type { ModelAndView } from '../model-and-view'
import type { Done } from './exchange'

type ViewReply = FastifyReply & { viewAsync?: (view: string, model: object) => Promise<string> }

/** What Fastify sets for any object, which a `ModelAndView` is until it is rendered. */
const JSON_TYPE = 'application/json; charset=utf-8'

/** Renders the view and gives the page to `send`; an error goes to the hook's `done`. */
export function renderView (reply: ViewReply, page: ModelAndView, send: (html: string) => void, done: Done): void {
  if (reply.getHeader('content-type') === JSON_TYPE) reply.removeHeader('content-type')
  const render = async (): Promise<void> => {
    if (typeof reply.viewAsync !== 'function') throw new NoViewEngine(page.view)
    send(await reply.viewAsync(page.view, page.model))
  }
  render().catch(done)
}
