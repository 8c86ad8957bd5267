import { escapeRegExp } from '../values'
import { PatternSyntaxError } from './syntax'
import { type Role, type Token, tokenize } from './tokens'

/** `*`, `{id}` or `:id`: any one segment. */
export const ANY = Symbol('*')
/** `**` or `{*rest}`: any number of segments. */
export const DEEP = Symbol('**')

export type Segment = string | RegExp | typeof ANY | typeof DEEP

export function compileSegment (source: string, role: Role, caseSensitive: boolean): Segment {
  if (/^(\*{2,}|\{\*\w+\})$/.test(source)) return DEEP
  try {
    const tokens = tokenize(source, role)
    if (tokens.every(token => token.kind === 'text')) {
      const literal = tokens.map(token => token.text).join('')
      return caseSensitive ? literal : literal.toLowerCase()
    }
    if (tokens.every(token => token.kind === 'star')) return ANY

    const expression = expressionOf(tokens, caseSensitive)
    return new RegExp(expression, `s${caseSensitive ? '' : 'i'}${/\\p\{/i.test(expression) ? 'u' : ''}`)
  } catch (error) {
    if (error instanceof PatternSyntaxError) throw error
    throw new PatternSyntaxError(`cannot be compiled (${String(error)}). Mend the regular expression or glob in "${source}".`)
  }
}

/**
 * Between two stars, the leftmost match of a fixed-length run is always good enough. A lookahead
 * commits to it, so `*-*-*.js` never backtracks and takes linear time.
 */
function expressionOf (tokens: readonly Token[], caseSensitive: boolean): string {
  let run = { source: '', fixedLength: true }
  const runs = [run]
  for (const token of tokens) {
    if (token.kind === 'star') {
      if (run.source === '' && runs.length > 1) continue
      run = { source: '', fixedLength: true }
      runs.push(run)
    } else if (token.kind === 'text') {
      run.source += escapeRegExp(caseSensitive ? token.text : token.text.toLowerCase())
    } else {
      run.source += token.source
      run.fixedLength &&= token.single
    }
  }

  const parts = runs.map(({ source, fixedLength }, index) => {
    if (index === 0) return source
    if (index === runs.length - 1 || !fixedLength) return `.*${source}`
    return `(?=(?<run${index}>.*?${source}))\\k<run${index}>`
  })
  return `^${parts.join('')}$`
}
