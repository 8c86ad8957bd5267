// Notes a request's URL before any of the app's hooks can rewrite it. Fastify reads `reply.sent` before it calls a
// hook, and the plugin's getter notes the URL then. This hook is for a Fastify that does not, and a route sheds it once
// it has proved needless.

import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { hooksOf, type RouteContext, scopesFrom } from '../reply/internals'
import { findRouted, routedOf } from '../routed'
import type { HookDone } from './hooks'

/** The scopes in which a request has come to the hook unseen. */
const scopesInNeed = new WeakSet<FastifyInstance>()

function interceptorsFirstSight (request: FastifyRequest, reply: FastifyReply, done: HookDone): void {
  if (findRouted(request) === undefined) scopesInNeed.add(request.server)
  routedOf(reply)
  done()
}

/** Call it before the plugin's own `onRequest` hook is added. Where that will be the first, it notes the URL itself. */
export function addFirstSight (scope: FastifyInstance): void {
  for (const each of scopesFrom(scope)) {
    const hooks = hooksOf(each, 'onRequest')
    if (hooks.length > 0 && hooks[0] !== interceptorsFirstSight) hooks.unshift(interceptorsFirstSight)
  }
}

export function shedFirstSight (context: RouteContext): void {
  const { server, onRequest } = context
  const isNeedless = hooksOf(server, 'onRequest')[0] === interceptorsFirstSight && !scopesInNeed.has(server)
  if (onRequest && isNeedless) context.onRequest = onRequest.slice(1)
}
