// A request's idempotency key, and the answer to a request that repeats one.

import type { FastifyReply } from 'fastify'
import { type Refusal, refuse } from '../../refuse'
import type { ShortCircuit } from '../../types'
import { KeyInUse, KeyReused, KeyUsedUp, StoreUnavailable } from '../errors'
import { type Recording, replay } from '../stores/recording'
import { noteSummary } from '../summary'
import type { Fingerprint } from './fingerprint'

export const LONGEST_KEY = 255

/** The draft has a quoted string, and many clients send a bare one. Node joins two such headers with a comma. */
export function parseKey (header: string): string | undefined {
  const key =
    /^"((?:[ !#-[\]-~]|\\["\\])*)"$/.exec(header)?.[1]?.replace(/\\(.)/g, '$1') ?? /^[!#-+\--~]+$/.exec(header)?.[0]
  return key && key.length <= LONGEST_KEY ? key : undefined
}

/** A request that has a key. */
export interface Keyed {
  /** The caller's name and the key. */
  readonly key: string
  readonly fingerprint: Fingerprint
  /** The header's name, for the refusals. */
  readonly header: string
  /** Is called if the key is used up without a response to give a repeat. */
  readonly onUnkept: () => void
}

/**
 * What a key is stored with. It has an `owner` while its request runs, and then a `recording` if that could be kept.
 */
export interface KeyRecord extends Partial<Fingerprint> {
  readonly owner?: string
  readonly recording?: Recording | undefined
}

/** `false` for a reply that was sent. `reply` itself is a thenable, and would be waited for. */
export type KeyDecision = boolean | Refusal | ShortCircuit

export function answerRepeat (reply: FastifyReply, record: KeyRecord | undefined, keyed: Keyed): KeyDecision {
  const { header, fingerprint: { fingerprint, arrivedUrl } } = keyed
  if (record === undefined) throw new StoreUnavailable({ cause: new Error('The key has a record that this release cannot read') })
  if (record.fingerprint !== fingerprint || (record.arrivedUrl ?? arrivedUrl) !== arrivedUrl) {
    return refuse(new KeyReused(header))
  }
  if (record.owner !== undefined) return refuse(new KeyInUse(header))
  if (record.recording === undefined) return refuse(new KeyUsedUp(header))
  noteSummary(reply.request, { idempotency: 'replayed' })
  const verdict = replay(reply.header('idempotent-replayed', 'true'), record.recording)
  return verdict !== reply && verdict as ShortCircuit
}

export function unavailable (cause: unknown): never {
  throw new StoreUnavailable({ cause })
}
