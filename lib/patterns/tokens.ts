import picomatch from 'picomatch'
import { endOfToken, PatternSyntaxError } from './syntax'

/** One piece of a pattern's segment. */
export type Token =
  | { kind: 'text', text: string }
  | { kind: 'star' }
  /** `single`: it matches exactly one character. */
  | { kind: 'regex', source: string, single: boolean }

export type Role = 'include' | 'exclude'

const STAR: Token = { kind: 'star' }
const ONE_CODE_POINT: Token = { kind: 'regex', source: '(?:[\\uD800-\\uDBFF][\\uDC00-\\uDFFF]|[^\\uD800-\\uDFFF])', single: true }
const GLOB_OPTIONS = { dot: true, posix: true, literalBrackets: false, strictSlashes: true, fastpaths: false, windows: false, maxLength: 65_536 }

export function tokenize (segment: string, role: Role): Token[] {
  const tokens: Token[] = []
  let rest = segment
  while (rest !== '') {
    const previous = segment.charAt(segment.length - rest.length - 1)
    // `/users:batch` may be a name or a parameter. Each role takes the reading under which a guard runs.
    const colonIsText = role === 'exclude' && /[a-z0-9]/i.test(previous)
    const { token, length } = readToken(rest, colonIsText)
    tokens.push(token)
    rest = rest.slice(length)
  }
  return tokens
}

function readToken (rest: string, colonIsText: boolean): { token: Token, length: number } {
  // What `!(a)` matches depends on all that follows it.
  if (rest.startsWith('!(') && endOfToken(rest, 1) > 0) return { token: glob(rest), length: rest.length }
  if (/^[?*+@]\(/.test(rest)) {
    const length = endOfToken(rest, 1)
    return { token: glob(rest.slice(0, length)), length }
  }
  if (rest.startsWith('::')) return { token: text(':'), length: 2 }

  const parameter = colonIsText ? undefined : /^:[\p{L}\p{N}_$]+/u.exec(rest)?.[0]
  if (parameter !== undefined) {
    if (rest[parameter.length] !== '(') return { token: STAR, length: parameter.length }
    const length = endOfToken(rest, parameter.length)
    return { token: variable(rest.slice(parameter.length + 1, length - 1)), length }
  }

  const length = endOfToken(rest, 0)
  const source = rest.slice(0, length)
  switch (source[0]) {
    case '*': return { token: STAR, length }
    case '?': return { token: ONE_CODE_POINT, length }
    case '[': return { token: glob(source, true), length }
    case '{': return { token: braces(source), length }
    case '}': throw new PatternSyntaxError('has a "}" that closes nothing. Remove it, or write "\\\\}" for the character itself.')
    case '\\': return { token: text(source.slice(-1)), length }
    case '(':
      if (source.includes('|')) return { token: glob(source), length }
      refuseSlash(source)
      return { token: text('('), length: 1 }
    default: return { token: text(source), length }
  }
}

function braces (source: string): Token {
  const body = source.slice(1, -1)
  if (/^[\p{L}\p{N}_$-]+$/u.test(body)) return STAR
  const expression = /^[\p{L}\p{N}_$-]+:(.+)$/su.exec(body)?.[1]
  if (expression !== undefined) return variable(expression)

  if (/^\*\w+$/.test(body)) throw new PatternSyntaxError(`has ${source} inside a segment. Give it a segment of its own, as in '/files/${source}'.`)
  if (body.includes(',')) {
    if (/,\s|\s,/.test(body)) throw new PatternSyntaxError(`has spaces around a comma in ${source}. Remove them.`)
    return glob(source)
  }
  // picomatch turns any range into a character class, so {10..20} would match the wrong paths.
  if (/^.\.\..$/.test(body)) return glob(source, true)
  throw new PatternSyntaxError(`has ${source}, which is no variable, list or range of single characters. Write {id}, {id:[0-9]+}, {a,b} or {1..9}.`)
}

/** A variable's own regular expression. Its anchors would bind to the whole segment, so they go. */
function variable (expression: string): Token {
  return { kind: 'regex', source: `(?:${expression.replace(/^\^|(?<!\\)\$$/g, '')})`, single: false }
}

function glob (source: string, single = false): Token {
  refuseSlash(source)
  // The leading letter keeps picomatch from adding its rules for the start of a file name.
  return { kind: 'regex', source: `(?:${picomatch.parse(`x${source}`, GLOB_OPTIONS).output.slice(1)})`, single }
}

function refuseSlash (source: string): void {
  if (!source.startsWith('[') && source.includes('/')) {
    throw new PatternSyntaxError(`has a slash inside ${source}. A glob stays within one segment: give an array of patterns instead.`)
  }
}

function text (value: string): Token {
  return { kind: 'text', text: value }
}
