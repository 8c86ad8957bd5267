import type { ServerResponse } from 'node:http'
import type { FastifyReply, FastifyRequest } from 'fastify'
import onHeaders from 'on-headers'
import type { Interceptor, InterceptorMapping, ShortCircuit } from '../types'
import { InvalidResult } from './errors'
import { addToList, itemsOf } from './headers'
import { latch } from './latch'
import { OptionCheck } from './options'
import { andThen, CacheStore, type Index, type Lookup, variantOf } from './stores/cache-store'
import { Recorder, type Recording, replay } from './stores/recording'
import { expectTtl, STORE_OPTIONS, storeOf, type StoreOptions } from './stores/store-options'

export interface CacheOptions extends InterceptorMapping, StoreOptions {
  /** Milliseconds for which a response is kept. */
  ttl: number
  /**
   * Says whose responses a request may get, such as a user's id, or `undefined` to pass the cache by. The URL and the host always
   * count as well. Without it the key is the URL, and a request with `Authorization` or a cookie passes the cache by.
   */
  key?: ((request: FastifyRequest) => string | number | undefined) | undefined
}

/** A request that runs the handler, and whose response may be kept. */
interface Miss {
  readonly key: string
  readonly index: Index | undefined
  readonly recorder: Recorder
  /** Lets the requests go on that wait for this one. */
  readonly end: () => void
  readonly ended: Promise<void>
  recording?: Recording | undefined
  /** Its key was dropped while the handler ran. */
  isStale?: true
  stored?: Promise<void>
}

export interface Cache extends Interceptor<{ miss?: Miss }> {
  /** Drops every response that has this key: what `key(request)` returned, or else the URL with its query. */
  delete: (key: string | number) => Promise<void>
  /** Drops every response. */
  clear: () => Promise<void>
}

type Verdict = true | ShortCircuit | FastifyReply

const STATUS = 'cache-status'
const NAME = 'fastify-interceptors'

function anonymousKeyOf ({ headers, url }: FastifyRequest): string | undefined {
  return headers.authorization === undefined && headers.cookie === undefined ? url : undefined
}

/** A 206 or a 304 answers one request's own headers. */
function mayKeep (response: Pick<ServerResponse, 'statusCode' | 'getHeader'>): boolean {
  const { statusCode } = response
  return statusCode < 400 && statusCode !== 206 && response.getHeader('set-cookie') === undefined && !itemsOf(response.getHeader('vary')).includes('*') &&
    !itemsOf(response.getHeader('cache-control')).some(directive => /^(private|no-store)\b/.test(directive))
}

/**
 * Answers GET and HEAD requests from earlier responses, once every guard and hook has let them through.
 * @example const catalog = cache({ ttl: 60_000, include: '/catalog/**' }) // later: await catalog.delete('/catalog/1')
 */
export function cache (options: CacheOptions): Cache {
  const check = new OptionCheck('cache', options, ['ttl', 'key', ...STORE_OPTIONS])
  const { ttl, key: keyOf = anonymousKeyOf } = options
  expectTtl(check, 'ttl', ttl)
  check.expect('key', keyOf, typeof keyOf === 'function', 'Give a function of the request.')
  const store = new CacheStore(storeOf(options, check).records(ttl))
  /** By key and variant, the miss that others wait for, and all the misses that are running. */
  const leaders = new Map<string, Miss>()
  const misses = new Set<Miss>()

  /** `waitedFor` is the variant whose handler this request has waited for in vain. It does not wait for that one twice. */
  function serve (reply: FastifyReply, state: { miss?: Miss }, key: string, waitedFor?: string): Verdict | Promise<Verdict> {
    const { request } = reply
    const decide = ({ index, recording }: Lookup): Verdict | Promise<Verdict> => {
      if (recording !== undefined) {
        const verdict = replay(reply, recording)
        addToList(reply, STATUS, `${NAME}; ${waitedFor === undefined ? 'hit' : 'fwd=miss; collapsed'}`)
        return verdict
      }
      const variant = key + variantOf(request, request.method, index?.vary)
      const leader = leaders.get(variant)
      if (leader !== undefined && variant !== waitedFor) return leader.ended.then(() => serve(reply, state, key, variant))
      addToList(reply, STATUS, `${NAME}; fwd=miss`)
      state.miss = beginMiss(reply, key, index, variant)
      return true
    }
    const found = store.find(key, request)
    return andThen(found instanceof Promise ? found.catch((error: unknown) => { report(reply, error) }) : found, lookup => lookup ? decide(lookup) : bypass(reply))
  }

  function beginMiss (reply: FastifyReply, key: string, index: Index | undefined, variant: string): Miss {
    const [ended, open] = latch()
    const end = (): void => {
      if (leaders.get(variant) === miss) leaders.delete(variant)
      misses.delete(miss)
      open()
    }
    const miss: Miss = { key, index, recorder: new Recorder(reply), end, ended }
    misses.add(miss)
    if (!leaders.has(variant)) leaders.set(variant, miss)
    return miss
  }

  /** Only now is it certain that no plugin adds a cookie, and what the response varies on. */
  function onFinalHeaders (reply: FastifyReply, miss: Miss): void {
    const { raw, request } = reply
    if (miss.recording === undefined || miss.isStale || !mayKeep(raw)) return miss.end()
    raw.setHeader(STATUS, String(raw.getHeader(STATUS)).replace(`${NAME}; fwd=miss`, '$&; stored'))
    miss.stored = store.keep(miss.key, request, miss.index, itemsOf(raw.getHeader('vary')), miss.recording).catch((error: unknown) => { report(reply, error) }).then(miss.end)
  }

  function drop (isDropped: (miss: Miss) => boolean): void {
    for (const miss of misses) {
      if (!isDropped(miss)) continue
      miss.isStale = true
      miss.end()
    }
  }

  return {
    hook: 'handler',
    order: Infinity,
    methods: 'GET',
    notFound: false,
    ...check.mapping,
    preHandle (request, reply, { state }) {
      const key: unknown = request.method === 'GET' || request.method === 'HEAD' ? keyOf(request) : undefined
      if (key === undefined) return bypass(reply)
      if (typeof key !== 'string' && typeof key !== 'number') throw new InvalidResult('cache', 'key', 'a string, a number or undefined, and not a promise')
      return serve(reply, state, String(key))
    },
    postHandle (_request, reply, { state: { miss } }, payload) {
      if (miss !== undefined) miss.recording = mayKeep(reply) && reply.statusCode !== 304 ? miss.recorder.result(payload) : undefined
    },
    beforeSend (_request, reply, { state: { miss }, outcome }) {
      if (miss === undefined) return
      if (outcome !== 'completed') miss.recording = undefined
      if (miss.recording === undefined) miss.end()
      else onHeaders(reply.raw, () => { onFinalHeaders(reply, miss) })
    },
    afterConcurrentHandlingStarted (_request, _reply, { state: { miss } }) {
      if (miss?.recording === undefined) miss?.end()
    },
    afterCompletion: (_request, _reply, { state: { miss } }) => miss?.stored ?? miss?.end(),
    async delete (key) {
      drop(miss => miss.key === String(key))
      await store.delete(String(key))
    },
    async clear () {
      drop(() => true)
      await store.clear()
    }
  }
}

function bypass (reply: FastifyReply): true {
  addToList(reply, STATUS, `${NAME}; fwd=bypass`)
  return true
}

function report ({ log }: FastifyReply, error: unknown): void {
  log.error({ err: error }, 'The cache cannot reach Redis, so the handler answers')
}
