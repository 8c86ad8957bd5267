// How values are stored. They outlive a release in Redis, so a change here needs a new VERSION
// and a reader for the old one.

const VERSION = 1

export function pack (record: object): string {
  return JSON.stringify({ v: VERSION, ...record })
}

/** `undefined` for a record that this release cannot read, such as a later release's. */
export function unpack (text: string): object | undefined {
  try {
    const record = JSON.parse(text) as { v?: unknown }
    return record.v === VERSION ? record : undefined
  } catch {
    return undefined
  }
}

/** Starts a string that stands for what JSON has no form for. The next character says what. */
const MARK = '\0'

const READERS: Record<string, (text: string) => unknown> = {
  s: text => text,
  d: text => new Date(Number(text)),
  n: text => BigInt(text),
  f: text => Number(text),
  b: text => Buffer.from(text, 'base64')
}

/** Reading a value back is recursive, and would overflow the stack at a few thousand levels. */
const DEEPEST = 1000

/** JSON that keeps dates, big integers and bytes, which a response schema or a `postHandle` may need as they were. */
export function encodeValue (value: unknown): { json: string, hasInstances: boolean } {
  let hasInstances = false
  const parents: object[] = []
  const json = JSON.stringify(value, function (this: Record<string, unknown>, key, member: unknown) {
    while (parents.length > 0 && parents.at(-1) !== this) parents.pop()
    if (typeof member === 'object' && member !== null && parents.push(member) > DEEPEST) {
      throw new RangeError(`The value is nested more than ${DEEPEST} levels deep`)
    }
    const original = this[key]
    if (original instanceof Date) return `${MARK}d${original.getTime()}`
    if (Buffer.isBuffer(original)) return `${MARK}b${original.toString('base64')}`
    if (typeof original === 'bigint') return `${MARK}n${String(original)}`
    if (typeof member === 'number' && !Number.isFinite(member)) return `${MARK}f${member}`
    if (typeof member === 'string' && member.startsWith(MARK)) return `${MARK}s${member}`
    const isObject = typeof original === 'object' && original !== null && !Array.isArray(original)
    if (isObject) hasInstances ||= original !== member || original.constructor !== Object
    return member
  })
  return { json, hasInstances }
}

export function decodeValue (json: string): unknown {
  if (!json.includes('\\u0000')) return JSON.parse(json)
  return JSON.parse(json, (_key, member: unknown) =>
    typeof member === 'string' && member.startsWith(MARK) ? READERS[member.charAt(1)]?.(member.slice(2)) : member
  )
}
