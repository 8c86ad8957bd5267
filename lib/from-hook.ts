import { types } from 'node:util'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { InvalidArgument, UnfinishedHook } from './errors'
import { exchangeOf } from './execution/routed'
import type { Interceptor } from './types'
import { isThenable, show } from './values'

/** A Fastify hook that comes before the handler: async, or with `done`. */
export type Hook = {
  hook(this: FastifyInstance, request: FastifyRequest, reply: FastifyReply, done: (error?: Error) => void): unknown
}['hook']

/**
 * Makes an interceptor of a Fastify hook, so that you can give the hook paths. The request goes on if the hook ends
 * without replying.
 * @example { interceptor: fromHook(app.auth([verifyToken])), include: '/api/**' }
 */
export function fromHook (hook: Hook): Interceptor & Required<Pick<Interceptor, 'preHandle'>> {
  if (typeof hook !== 'function') throw new InvalidArgument('fromHook', show(hook), 'Give one hook function; for several, make an interceptor of each.')
  // Its promise could resolve before it has decided.
  if (types.isAsyncFunction(hook) && hook.length > 2) throw new InvalidArgument('fromHook', 'an async hook that takes done', 'Remove one of the two.')

  const name = hook.name.replace(/^(bound )+/, '') || undefined
  return { name, preHandle: (request, reply) => call(hook, request, reply) }
}

function call (hook: Hook, request: FastifyRequest, reply: FastifyReply): boolean | Promise<boolean> {
  // `reply.sent` alone is false behind an async `onSend` hook.
  const isOpen = (): boolean => exchangeOf(request)?.isOpen ?? !reply.sent
  let ended: { error: unknown } | undefined
  let onDone = (error?: unknown): void => { ended ??= { error } }
  const result = hook.call(request.server, request, reply, error => { onDone(error) })
  const promise = result !== reply && isThenable(result) ? Promise.resolve(result) : undefined

  if (ended === undefined || promise !== undefined) {
    if (promise === undefined && !isOpen()) return false
    const lacksDone = hook.length === 1 || hook.length === 2
    if (promise === undefined && result !== reply && lacksDone) throw new UnfinishedHook(hook.name || 'anonymous')
    return new Promise((resolve, reject) => {
      onDone = error => { error ? reject(error) : resolve(isOpen()) }
      if (ended !== undefined) onDone(ended.error)
      // A hook that replies does not call `done`.
      if (promise === undefined) reply.then(() => { resolve(false) }, () => { resolve(false) })
      else promise.then(() => { onDone() }, reject)
    })
  }
  if (ended.error) throw ended.error as Error
  return isOpen()
}
