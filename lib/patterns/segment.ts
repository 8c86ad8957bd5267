import { escapeRegExp } from '../values'
import { Misreading } from './regex'
import { endOfToken, PatternSyntaxError } from './syntax'
import { type Role, type Token, tokenize } from './tokens'

/** `*`, `{id}` or `:id`: any one segment. */
export const ANY = Symbol('*')
/** `**` or `{*rest}`: any number of segments. */
export const DEEP = Symbol('**')

export type Segment = string | RegExp | typeof ANY | typeof DEEP

export function compileSegment (source: string, role: Role, caseSensitive: boolean): Segment {
  if (/^(\*\*|\{\*\w+\})$/.test(source)) return DEEP
  try {
    const tokens = tokenize(source, role)
    if (tokens.every(token => token.kind === 'text')) {
      const literal = tokens.map(token => token.text).join('')
      return caseSensitive ? literal : literal.toLowerCase()
    }
    if (tokens.every(token => token.kind === 'star')) return ANY
    return new RegExp(`^${new Expression(caseSensitive).of(tokens)}$`, caseSensitive ? 'su' : 'isu')
  } catch (error) {
    if (error instanceof PatternSyntaxError || error instanceof Misreading) throw error
    const Fault = leansOnNeighbour(source, error) ? Misreading : PatternSyntaxError
    throw new Fault(`cannot be compiled (${String(error)}). Mend the regular expression or glob in "${source}".`)
  }
}

/** An expression that another in its segment may complete, as in `{a:[a-z}-{b:[0-9]}`, is reported and not refused. */
function leansOnNeighbour (source: string, error: unknown): boolean {
  let expressions = 0
  for (let index = 0; index < source.length; index = endOfToken(source, index)) {
    if ('?[({'.includes(source.charAt(index))) expressions++
  }
  return expressions > 1 && /Unterminated|named capture/.test(String(error))
}

function hasNamedGroup (token: Token): boolean {
  return token.kind === 'choice'
    ? token.options.flat().some(hasNamedGroup)
    : token.kind === 'regex' && /\(\?<[^=!]/.test(token.source)
}

/** Writes the regular expression for one segment. */
class Expression {
  readonly #caseSensitive: boolean
  #groups = 0

  constructor (caseSensitive: boolean) {
    this.#caseSensitive = caseSensitive
  }

  /**
   * Between two stars, the leftmost match of a fixed-length run is always good enough. A lookahead
   * commits to it, so `*-*-*.js` never backtracks and takes linear time.
   */
  of (tokens: readonly Token[]): string {
    let run = { source: '', fixedLength: true }
    const runs = [run]
    for (const [index, token] of tokens.entries()) {
      if (token.kind === 'star') {
        if (run.source !== '' || runs.length === 1) runs.push(run = { source: '', fixedLength: true })
      } else if (token.kind === 'choice' && token.negated) {
        // Anything that the same pattern without the "!" does not match.
        const rest = tokens.slice(index + 1)
        // The rest is written twice, and a group's name may stand only once.
        if (rest.some(hasNamedGroup)) throw new Misreading('has a named group after !(…). Write (?:…), or put what !(…) rules out in exclude.')
        run.source += `(?!${this.#sourceOf(token)}${this.of(rest)}$)${this.of([{ kind: 'star' }, ...rest])}`
        break
      } else {
        run.source += this.#sourceOf(token)
        run.fixedLength &&= token.kind === 'text' || (token.kind === 'regex' && token.single)
      }
    }

    return runs.map(({ source, fixedLength }, index) => {
      if (index === 0) return source
      if (index === runs.length - 1 || !fixedLength) return `.*${source}`
      const name = `run${this.#groups++}`
      return `(?=(?<${name}>.*?${source}))\\k<${name}>`
    }).join('')
  }

  #sourceOf (token: Exclude<Token, { kind: 'star' }>): string {
    if (token.kind === 'regex') return token.source
    if (token.kind === 'text') return escapeRegExp(this.#caseSensitive ? token.text : token.text.toLowerCase())
    if (token.options.flat().some(inner => inner.kind === 'choice' && inner.negated)) {
      throw new Misreading('has !(…) inside a list or another glob. Give it a pattern of its own, or put what it rules out in exclude.')
    }
    return `(?:${token.options.map(option => this.of(option)).join('|')})`
  }
}
