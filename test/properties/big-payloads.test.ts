import crypto, { createHash } from 'node:crypto'
import { isDeepStrictEqual } from 'node:util'
import fc from 'fast-check'
import t from 'tap'
import { PayloadCopy } from '../../lib/execution/reply/copy'
import { fingerprintOf } from '../../lib/stock/idempotency/fingerprint'
import { runs } from '../helpers/arbitraries'
import { randomOf } from '../helpers/random'

// The two places that walk a whole payload are tuned for speed. Here each is held to a plain statement of what it does.

const LEAVES = [0, -0, 1.5, NaN, 1e21, 7n, '', 'a', '"\\\n', 'é€', '\ud800', '😀', 'x'.repeat(9000), true, null, undefined]

/** Its objects may be shared, and refer to themselves. */
function payloadOf (random) {
  const pick = list => list[Math.floor(random() * list.length)]
  const objects = []
  function make (depth) {
    const kind = depth === 0 ? pick(['list', 'object']) : pick(depth > 3 ? ['leaf'] : ['leaf', 'leaf', 'list', 'object', 'date', 'bytes', 'shared'])
    if (kind === 'leaf' || kind === 'shared') return pick(kind === 'leaf' ? LEAVES : objects)
    const value = { list: () => [], object: () => ({}), date: () => new Date(pick([0, 1])), bytes: () => new Uint8Array([1, pick([2, 3])]) }[kind]()
    objects.push(value)
    const length = kind === 'list' || kind === 'object' ? pick([0, 1, 2, 3, 4, depth === 3 ? 40 : 2]) : 0
    for (let index = 0; index < length; index++) value[kind === 'list' ? index : `${pick(['a', 'B', '1', 'é'])}${index}`] = make(depth + 1)
    return value
  }
  return { payload: make(0), objects, pick }
}

const CHANGES = [
  value => { if (value instanceof Date) value.setTime(99); else if (Array.isArray(value)) value.push('new'); else value[0] = 99 },
  value => { if (value instanceof Date) value.setTime(98); else value[Object.keys(value).at(-1) ?? 0] = 98 }
]

t.test('a held payload stays as it was sent, and is the same object while it is unchanged', async t => {
  const { seed, numRuns } = runs(3000)
  const random = randomOf(seed)
  const faults = []
  for (let run = 0; run < numRuns; run++) {
    const { payload, objects, pick } = payloadOf(random)
    const [sent, copy] = [structuredClone(payload), new PayloadCopy(payload)]
    if (copy.asSent !== payload) faults.push(`${run}: copied without need`)
    pick(CHANGES)(pick(objects))
    if (!isDeepStrictEqual(copy.asSent, sent)) faults.push(`${run}: changed`)
  }
  t.strictSame(faults, [])
})

/** The fingerprint of Redis format 1, and of format 1 of the table. */
function formatOne (method, url, body) {
  const hash = createHash('sha256').update(JSON.stringify([method, url]))
  const seen = new Set()
  for (const stack = [body]; stack.length > 0;) {
    const value = stack.pop()
    if (typeof value !== 'object' || value === null || value instanceof Date) {
      hash.update(JSON.stringify([typeof value, typeof value === 'function' ? '' : String(value instanceof Date ? value.getTime() : value)]))
    } else if (value instanceof Uint8Array) {
      hash.update(`bytes ${value.length} `).update(value)
    } else if (!seen.has(value) && typeof value.pipe !== 'function') {
      seen.add(value)
      const isList = Symbol.iterator in value
      const members = isList ? [...value] : Object.entries(value).sort(([a], [b]) => a < b ? -1 : 1).flat()
      hash.update(`${isList ? 'list' : 'object'} ${members.length} `)
      stack.push(...members)
    }
  }
  return hash.digest('base64url')
}

t.test('a fingerprint is that of format 1', async t => {
  const agrees = body => fingerprintOf({ method: 'POST', url: '/é', body }, '/').fingerprint === formatOne('POST', '/é', body)
  const { seed, numRuns } = runs(3000)
  const random = randomOf(seed)
  t.equal(Array.from({ length: numRuns }, () => payloadOf(random).payload).findIndex(body => !agrees(body)), -1)
  const anything = fc.anything({
    withBigInt: true,
    withDate: true,
    withMap: true,
    withSet: true,
    withTypedArray: true,
    withNullPrototype: true,
    withSparseArray: true,
    stringUnit: 'binary'
  })
  t.doesNotThrow(() => fc.assert(fc.property(anything, agrees), runs(2000)))
})

t.test('it is the same on a Node that has no crypto.hash', async t => {
  const { hash } = crypto
  t.teardown(() => { crypto.hash = hash })
  delete crypto.hash
  t.equal(fingerprintOf({ method: 'POST', url: '/', body: 'é' }, '/').fingerprint, formatOne('POST', '/', 'é'))
})
