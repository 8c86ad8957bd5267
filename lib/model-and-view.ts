import { InvalidView } from './errors'
import { isObject, kindOf } from './values'

/** Registered, so that a second copy of the package never takes a page for JSON. */
const MARK = Symbol.for('fastify-interceptors.ModelAndView')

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

Object.defineProperty(ModelAndView.prototype, MARK, { value: true })
Object.defineProperty(ModelAndView, Symbol.hasInstance, {
  value (this: object, value: unknown): boolean {
    return this === ModelAndView ? isPage(value) : Function.prototype[Symbol.hasInstance].call(this, value)
  }
})

export function isPage (value: unknown): value is ModelAndView {
  return isObject(value) && (value as { [MARK]?: unknown })[MARK] === true
}
