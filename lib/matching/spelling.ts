import { isPlain } from './readings'
import { REST, type RouteSegment } from './template'

const DOT = 46
const SLASH = 47
const QUESTION_MARK = 63
/** By character code: 1 for those that neither end a segment nor can give it a second reading. */
const HARMLESS = Uint8Array.from({ length: 128 }, (_, code) => Number(/[^/?#;%\\]/.test(String.fromCharCode(code))))

/** Knows the plain URLs that spell a route letter for letter, as most do. */
export class Spelling {
  /** The route up to its first parameter; `undefined` where it has no plain path. */
  readonly #head: string | undefined
  readonly #rest: readonly RouteSegment[]

  constructor (plainSlots: readonly RouteSegment[] | undefined) {
    const slots = plainSlots ?? []
    const first = slots.findIndex(slot => typeof slot !== 'string')
    const end = first === -1 ? slots.length : first
    const sample = slots.map(slot => typeof slot === 'string' ? `/${slot}` : '/x').join('')
    const hasPlainPaths = plainSlots !== undefined && (first === -1 || isPlain(sample))
    this.#head = hasPlainPaths ? ['', ...slots.slice(0, end)].join('/') : undefined
    this.#rest = slots.slice(end)
  }

  has (url: string): boolean {
    const head = this.#head
    // V8's `startsWith` goes a character at a time.
    if (head === undefined || url.slice(0, head.length) !== head) return false
    let at = head.length
    for (const slot of this.#rest) {
      for (;;) {
        if (!hasAt(url, at, SLASH)) return false
        const start = at + 1
        at = endOfSegment(url, start)
        if (at === start || (typeof slot === 'string' ? url.slice(start, at) !== slot : hasAt(url, start, DOT))) {
          return false
        }
        if (slot !== REST || !hasAt(url, at, SLASH)) break
      }
    }
    return at === url.length || hasAt(url, at, QUESTION_MARK)
  }
}

function hasAt (url: string, at: number, code: number): boolean {
  return at < url.length && url.charCodeAt(at) === code
}

function endOfSegment (url: string, start: number): number {
  let at = start
  while (at < url.length && HARMLESS[url.charCodeAt(at)] === 1) at++
  return at
}
