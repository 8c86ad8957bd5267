import { MAPPING_FIELDS } from '../../mapping-fields'
import type { InterceptorMapping } from '../../types'
import { InvalidOption } from '../errors'

/** An HTTP token: the name of a header, a cookie or a metric. */
export function isToken (value: unknown): value is string {
  return typeof value === 'string' && /^[\w!#$%&'*+.^`|~-]+$/.test(value)
}

export function isHeaderValue (value: unknown): value is string {
  return typeof value === 'string' && /^[!-~][ -~]*$/.test(value)
}

/** Milliseconds that a timer can wait. */
export function isDuration (value: unknown): value is number {
  return typeof value === 'number' && value > 0 && value < 2 ** 31
}

export function isListOf (value: unknown, isItem: (item: unknown) => boolean): boolean {
  return Array.isArray(value) && Array.from(value).every(isItem)
}

/** A message never has the value itself, which may be a URL with a password, or a client that holds one. */
function kindOf (value: unknown): string {
  if (value === undefined || value === null || typeof value === 'boolean') return String(value)
  const kind = Array.isArray(value) ? 'array' : value instanceof Promise ? 'promise' : typeof value
  return `this ${kind}`
}

/** Checks the options of one stock interceptor. */
export class OptionCheck {
  /** The mapping fields among the options, with the interceptor's own name as the default. */
  readonly mapping: InterceptorMapping
  readonly #owner: string

  constructor (owner: string, options: unknown, ownKeys: readonly string[]) {
    this.#owner = owner
    this.expect('its options', options, typeof options === 'object' && options !== null && !Array.isArray(options), 'Give an object.')
    const given = Object.entries(options as object).filter(
      ([key, value]) => value !== undefined && !ownKeys.includes(key)
    )
    const [unknown] = given.find(([key]) => !(MAPPING_FIELDS as readonly string[]).includes(key)) ?? []
    if (unknown !== undefined) throw new InvalidOption(owner, `there is no option "${unknown}". It takes ${[...ownKeys, 'the mapping fields'].join(', ')}.`)
    this.mapping = { name: owner, ...Object.fromEntries(given) }
  }

  /**
   * The defaults that put an interceptor before every guard and before validation. A
   * `when` may need what those provide.
   */
  get outermost (): InterceptorMapping {
    const { hook, order, when } = this.mapping
    return (hook ?? order ?? when) === undefined ? { hook: 'onRequest', order: -Infinity } : {}
  }

  expect (what: string, value: unknown, isValid: boolean, mend: string): void {
    if (!isValid) throw new InvalidOption(this.#owner, `${kindOf(value)} will not do for ${what}. ${mend}`)
  }
}
