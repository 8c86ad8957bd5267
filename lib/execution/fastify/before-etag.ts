// @fastify/etag tags the body and answers 304 in its `onSend` hook, so `beforeSend` has to come before that hook.

import type { FastifyInstance } from 'fastify'
import { lineageOf } from '../../registry/registry'
import { hooksOf, type RouteContext, scopesFrom } from '../reply/internals'
import { isOwnHook } from './own-hooks'

/** The scopes that had @fastify/etag before they had this plugin. */
const behindEtag = new WeakSet<FastifyInstance>()

export function noteEtag (scope: FastifyInstance): void {
  for (const each of scopesFrom(scope)) {
    if (each.hasPlugin('@fastify/etag')) behindEtag.add(each)
  }
}

/**
 * Moves the plugin's `onSend` hook before that of @fastify/etag. That hook is recognized by its source text. If a
 * tracer has wrapped it, the plugin's hook moves to the front.
 */
export function moveBeforeEtag (context: RouteContext): void {
  const { server, onSend } = context
  const own = onSend?.find(isOwnHook)
  if (!onSend || own === undefined || !lineageOf(server).some(scope => behindEtag.has(scope))) return
  const position = Math.max(0, hooksOf(server, 'onSend').findIndex(hook => String(hook).includes('if-none-match')))
  if (position < onSend.indexOf(own)) {
    context.onSend = onSend.toSpliced(onSend.indexOf(own), 1).toSpliced(position, 0, own)
  }
}
