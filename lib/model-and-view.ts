import { InvalidView } from './errors'
import { kindOf } from './values'

/**
 * A view that is yet to be rendered. A handler returns one, `postHandle` may change it,
 * and then `@fastify/view` renders it.
 * @example app.get('/', () => new ModelAndView('home', { title: 'Hello' }))
 */
export class ModelAndView {
  view: string
  /** A shallow copy of the model given, so that what `postHandle` adds for one request reaches no other. */
  model: Record<string, unknown>

  constructor (view: string, model: object = {}) {
    if (typeof view !== 'string' || view === '') throw new InvalidView(kindOf(view))
    this.view = view
    this.model = { ...model }
  }
}
