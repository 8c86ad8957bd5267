import { escapeRegExp } from '../values'
import { isPlain, PLAIN_SEGMENT } from './readings'
import { PARAMETER, type Slot } from './template'

const END = /\?|$/y
const NOTHING = /(?!)/y
/** By their source. Most routes of a large app differ only before their first parameter. */
const tails = new Map<string, RegExp>()

/** Knows the plain URLs that spell a route letter for letter, as most do. */
export class Spelling {
  /** The route up to its first parameter, and what finds the rest. */
  readonly #head: string
  readonly #tail: RegExp

  constructor (slots: readonly Slot[]) {
    const first = slots.findIndex(slot => typeof slot !== 'string')
    const end = first === -1 ? slots.length : first
    const rest = slots.slice(end).map(slot => typeof slot === 'string' ? `/${escapeRegExp(slot)}` : `(?:/${PLAIN_SEGMENT})${slot === PARAMETER ? '' : '+'}`)
    const source = `${rest.join('')}(?:\\?|$)`
    if (!tails.has(source)) tails.set(source, new RegExp(source, 'y'))
    const sample = slots.map(slot => typeof slot === 'string' ? `/${slot}` : '/x').join('')
    this.#head = ['', ...slots.slice(0, end)].join('/')
    this.#tail = first === -1 ? END : isPlain(sample) ? tails.get(source) as RegExp : NOTHING
  }

  has (url: string): boolean {
    const head = this.#head
    const tail = this.#tail
    if (tail === END && url === head) return true
    tail.lastIndex = head.length
    // V8 runs `startsWith` a character at a time.
    return url.indexOf(head) === 0 && tail.test(url)
  }
}
