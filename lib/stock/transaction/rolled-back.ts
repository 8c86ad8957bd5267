import type { FastifyReply } from 'fastify'

/** The requests that have had a transaction rolled back. For one that has no response, `idempotency` has no status to tell that by. */
export const rolledBack = new WeakSet<FastifyReply>()
