import type { FastifyInstance } from 'fastify'
import createRouter from 'find-my-way'
import type { Target } from '../matching/candidates'
import { ignore, isObject } from '../values'

interface NotFoundHandler {
  readonly instance: FastifyInstance
  readonly config: unknown
}

/** The not-found handlers of an app, for which Fastify has no hook. */
export class NotFoundHandlers {
  readonly all: NotFoundHandler[] = []
  readonly #root: FastifyInstance

  constructor (root: FastifyInstance) {
    this.#root = root
  }

  watch (instance: FastifyInstance): void {
    const { all } = this
    const original = Reflect.get(instance, 'setNotFoundHandler') as (...args: unknown[]) => FastifyInstance
    const { prefix: outerPrefix = '' } = Object.getPrototypeOf(instance) as Partial<FastifyInstance>
    if (instance.prefix !== outerPrefix && isSetAlready(instance, original)) all.push({ instance, config: undefined })
    instance.setNotFoundHandler = function (this: FastifyInstance, ...args: unknown[]) {
      const result = original.apply(this, args)
      all.push({ instance: this, config: isObject(args[0]) ? args[0].config : undefined })
      return result
    }
  }

  /** Fastify finds them with a router of their own, which has none of the app's settings. */
  targetFor (method: string, url: string): Target {
    const router = createRouter()
    const byDefault: NotFoundHandler = { instance: this.#root, config: undefined }
    for (const [prefix, handler] of new Map(
      [byDefault, ...this.all].map(each => [each.instance.prefix || '/', each])
    )) {
      for (const path of [prefix, `${prefix.replace(/\/$/, '')}/*`]) router.on('GET', path, ignore, handler)
    }
    return { ...router.find('GET', url)?.store as NotFoundHandler | undefined ?? byDefault, method, url: undefined }
  }
}

/**
 * Fastify refuses a second handler before it reads the options, and these options end the call
 * before it has any effect.
 */
function isSetAlready (instance: FastifyInstance, set: (options: object) => unknown): boolean {
  const stop = new Error('only asking')
  try {
    return Boolean(set.call(instance, { get preHandler (): never { throw stop } }))
  } catch (error) {
    return error !== stop
  }
}
