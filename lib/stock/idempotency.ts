import type { FastifyReply, FastifyRequest } from 'fastify'
import { type Refusal, refuse } from '../refuse'
import type { Interceptor, InterceptorMapping, ShortCircuit } from '../types'
import { InvalidResult, KeyInUse, KeyInvalid, KeyMissing, KeyReused, KeyUsedUp, StoreUnavailable } from './errors'
import { hasHandlerEnded } from './handler-end'
import { OptionCheck } from './options'
import { Claim, type KeyRecord } from './stores/claim'
import { fingerprintOf } from './stores/fingerprint'
import { unpack } from './stores/format'
import { Recorder, type Recording, replay } from './stores/recording'
import { expectTtl, STORE_OPTIONS, storeOf, type StoreOptions } from './stores/store-options'
import { rolledBack } from './transaction/rolled-back'

export interface IdempotencyOptions extends InterceptorMapping, StoreOptions {
  /** Names the caller, such as by a user's id. Each caller has keys of their own, so nobody can get another's response. */
  scope: (request: FastifyRequest) => string | number | PromiseLike<string | number>
  /**
   * Milliseconds for which a response is kept.
   * @default 86_400_000
   */
  ttl?: number | undefined
  /**
   * Whether a request without a key gets a 400.
   * @default false
   */
  required?: boolean | undefined
  /**
   * With Redis: milliseconds after which the key of a request whose process has died is free again.
   * @default 10_000
   */
  claimTtl?: number | undefined
}

/** A request that has claimed its key. */
interface First {
  readonly claim: Claim
  readonly recorder: Recorder
  result?: Recording | undefined
}

const LONGEST_KEY = 255

/** The draft has a quoted string, and many clients send a bare one. Node joins two such headers with a comma. */
function parseKey (header: string): string | undefined {
  const key = /^"((?:[ !#-[\]-~]|\\["\\])*)"$/.exec(header)?.[1]?.replace(/\\(.)/g, '$1') ?? /^[!#-+\--~]+$/.exec(header)?.[0]
  return key && key.length <= LONGEST_KEY ? key : undefined
}

function answerRepeat (reply: FastifyReply, stored: string, fingerprint: string): Refusal | ShortCircuit | FastifyReply {
  const record = unpack(stored) as KeyRecord | undefined
  if (record === undefined) throw new StoreUnavailable({ cause: new Error('The key has a record that this release cannot read') })
  if (record.fingerprint !== fingerprint) return refuse(new KeyReused())
  if (record.owner !== undefined) return refuse(new KeyInUse())
  return record.recording === undefined ? refuse(new KeyUsedUp()) : replay(reply.header('idempotent-replayed', 'true'), record.recording)
}

/**
 * Runs the handler once for each `Idempotency-Key` of a POST or PATCH, and gives a repeat the first response.
 * @example idempotency({ scope: request => request.user.id, include: '/payments' })
 */
export function idempotency (options: IdempotencyOptions): Interceptor<{ first?: First }> {
  const check = new OptionCheck('idempotency', options, ['scope', 'ttl', 'required', 'claimTtl', ...STORE_OPTIONS])
  const { scope, ttl = 86_400_000, required = false, claimTtl = 10_000 } = options
  check.expect('scope', scope, typeof scope === 'function', "Give a function of the request that names the caller, such as by the user's id.")
  check.expect('required', required, typeof required === 'boolean', 'Use true or false.')
  expectTtl(check, 'ttl', ttl)
  expectTtl(check, 'claimTtl', claimTtl)
  const claims = storeOf(options, check).claims()

  async function claimKey (reply: FastifyReply, state: { first?: First }, key: string): Promise<true | { verdict: ReturnType<typeof answerRepeat> }> {
    const { request } = reply
    const caller: unknown = await scope(request)
    // Callers that have no name would all share one.
    if ((typeof caller !== 'string' || caller === '') && !Number.isFinite(caller)) throw new InvalidResult('idempotency', 'scope', 'a string or a number that names the caller')
    const fingerprint = fingerprintOf(request)
    const claim = new Claim(claims, JSON.stringify([String(caller), key]), fingerprint, { ttl, claimTtl }, request.log)
    const stored = await claim.take().catch((error: unknown) => { throw new StoreUnavailable({ cause: error }) })
    if (stored !== undefined) return { verdict: answerRepeat(reply, stored, fingerprint) }
    state.first = { claim, recorder: new Recorder(reply) }
    return true
  }

  return {
    hook: 'handler',
    order: Infinity,
    methods: ['POST', 'PATCH'],
    notFound: false,
    ...check.mapping,
    preHandle ({ headers: { 'idempotency-key': header } }, reply, { state }) {
      if (header === undefined) return required ? refuse(new KeyMissing()) : true
      const key = parseKey(String(header))
      if (key === undefined) return refuse(new KeyInvalid(String(LONGEST_KEY)))
      // `reply` is a thenable, so it travels in a box, and a reply that was sent needs no more than `false`.
      return claimKey(reply, state, key).then(result => result === true || (result.verdict !== reply && result.verdict as Refusal | ShortCircuit))
    },
    postHandle (_request, _reply, { state: { first } }, payload) {
      if (first !== undefined) first.result = first.recorder.result(payload)
    },
    // The response waits until it is stored, so that a repeat finds it.
    beforeSend (_request, reply, { state: { first }, outcome }, body) {
      if (first === undefined || outcome === 'stopped' || reply.statusCode >= 500) return undefined
      return first.claim.keep((outcome === 'completed' ? first.result : undefined) ?? first.recorder.response(body))
    },
    afterCompletion (_request, reply, context, error) {
      const { first } = context.state
      if (first === undefined) return undefined
      const { claim, recorder } = first
      const isUnanswered = !reply.raw.headersSent && !reply.sent
      const hasFailed = reply.statusCode >= 500 || (claim.isRunning && isUnanswered && (error !== context.signal.reason || rolledBack.has(reply)))
      if (!hasFailed && context.outcome !== 'stopped') {
        // Fastify sends nothing for a handler that returns nothing to a client that left.
        return claim.isRunning ? claim.keep(isUnanswered ? recorder.result(undefined) : undefined) : undefined
      }
      // `completionTimeout` may have given up on a handler that is still at work.
      const freed = context.handlerEnded().then(() => claim.free())
      return hasHandlerEnded(context).then(hasEnded => hasEnded ? freed : undefined)
    }
  }
}
