import picomatch from 'picomatch'
import { type Dialect, Misreading, translate } from './regex'
import { endOfToken, PatternSyntaxError } from './syntax'

/** One piece of a pattern's segment. */
export type Token =
  | { kind: 'text', text: string }
  | { kind: 'star' }
  /** `single`: it matches exactly one character. */
  | { kind: 'regex', source: string, single: boolean }
  /** `{a,b}` or `@(a|b)`; negated, `!(a|b)`. */
  | { kind: 'choice', options: Token[][], negated: boolean }

export type Role = 'include' | 'exclude'

const STAR: Token = { kind: 'star' }
const ONE_CHARACTER: Token = { kind: 'regex', source: '.', single: true }
const VARIABLE = /(?<![[?]):\w|\{[\w$-]+[:}]/
const GLOB_OPTIONS = {
  dot: true,
  posix: true,
  literalBrackets: false,
  strictSlashes: true,
  fastpaths: false,
  windows: false,
  maxLength: 65_536
}

export function tokenize (segment: string, role: Role): Token[] {
  const tokens: Token[] = []
  let rest = segment
  while (rest !== '') {
    const previous = segment.charAt(segment.length - rest.length - 1)
    // `/users:batch` may be a name or a parameter. Each role takes the reading under which a guard runs.
    const colonIsText = role === 'exclude' && /[a-z0-9]/i.test(previous)
    const { token, length } = readToken(rest, role, colonIsText)
    tokens.push(token)
    rest = rest.slice(length)
    if (token.kind === 'choice' && token.negated) {
      return [...tokens, ...leniently(`has ${rest} after a negation, which`, () => tokenize(rest, role))]
    }
  }
  // Groups are counted through the whole segment.
  const hasLateReference = tokens.slice(1).some(token => token.kind === 'regex' && /(?<!\\)\\[1-9]/.test(token.source))
  if (hasLateReference && tokens.filter(token => token.kind !== 'text').length > 1) {
    throw new Misreading('has a numbered back-reference beside another wildcard. Write (?<name>…) and \\k<name>.')
  }
  return tokens
}

function readToken (rest: string, role: Role, colonIsText: boolean): { token: Token, length: number } {
  if (/^[?*+@!]\(/.test(rest)) {
    const length = endOfToken(rest, 1)
    return { token: extendedGlob(rest.slice(0, length), role), length }
  }
  if (rest.startsWith('::')) return { token: text(':'), length: 2 }

  const parameter = colonIsText ? undefined : /^:[\p{L}\p{N}_$]+/u.exec(rest)?.[0]
  if (parameter !== undefined) {
    if (rest[parameter.length] !== '(') return { token: STAR, length: parameter.length }
    const length = endOfToken(rest, parameter.length)
    return { token: variable(rest.slice(parameter.length + 1, length - 1), 'javascript'), length }
  }

  const length = endOfToken(rest, 0)
  const source = rest.slice(0, length)
  switch (source[0]) {
    case '*': return { token: STAR, length }
    case '?': return { token: ONE_CHARACTER, length }
    case '[': return { token: glob(source, true), length }
    case '{': return { token: braces(source, role), length }
    case '}': throw new PatternSyntaxError('has a "}" that closes nothing. Remove it, or write "\\\\}" for the character itself.')
    case '\\': return { token: text(source.slice(-1)), length }
    case '(':
      if (source.includes('|')) return { token: choice(source, role), length }
      refuseSlash(source)
      return { token: text('('), length: 1 }
    default: return { token: text(source), length }
  }
}

function braces (source: string, role: Role): Token {
  const body = source.slice(1, -1)
  if (/^[\p{L}\p{N}_$-]+$/u.test(body)) return STAR
  const expression = /^[\p{L}\p{N}_$-]+:(.+)$/su.exec(body)?.[1]
  if (expression !== undefined) return variable(expression, 'java')

  if (/^\*\w+$/.test(body)) throw new PatternSyntaxError(`has ${source} inside a segment. Give it a segment of its own, as in '/files/${source}'.`)
  if (body.includes(',')) {
    if (/,\s|\s,/.test(body)) throw new PatternSyntaxError(`has spaces around a comma in ${source}. Remove them.`)
    return choice(source, role)
  }
  // picomatch turns any range into a character class, so {10..20} would match the wrong paths.
  if (/^.\.\..$/.test(body)) return glob(source, true)
  throw new PatternSyntaxError(`has ${source}, which is no variable, list or range of single characters. Write {id}, {id:[0-9]+}, {a,b} or {1..9}.`)
}

function extendedGlob (source: string, role: Role): Token {
  const group = source.slice(1)
  if (source.startsWith('!')) return { ...choice(group, role), negated: true }
  if (source.startsWith('@')) return choice(group, role)
  if (source.startsWith('?')) return choice(`(|${group.slice(1)}`, role)

  // A repetition is picomatch's, which takes one that could backtrack badly for plain text.
  const token = glob(source)
  if (VARIABLE.test(group) || group.includes('!(') || token.source.includes('\\u{28}')) {
    throw new Misreading(`has ${source}, where a repeated glob holds more than it can. Write a regular expression, as in {name:(?:a|b)+}.`)
  }
  return token
}

/** Each option may hold all that a segment can. `source` has its brackets. */
function choice (source: string, role: Role): Token & { kind: 'choice' } {
  refuseSlash(source)
  const isList = source.startsWith('{')
  const tokensOf = (option: string): Token[] => {
    if (/^[\w-]+:[[\\(.]/.test(option)) throw new PatternSyntaxError('has a regular expression without braces of its own, as in {me,{id:[0-9]+}}.')
    // picomatch lets some of a regular expression into a group, as in (me|\d+).
    if (VARIABLE.test(option) || option.includes('!(') || !/[\\+(]/.test(option)) return tokenize(option, role)
    return [glob(isList ? `{${option},${option}}` : `(${option})`)]
  }
  const options = leniently(`has the list ${source}, which`, () =>
    /^\(\?[:=!<]/.test(source) ? [[glob(source)]] : split(source, isList ? ',|' : '|').map(tokensOf)
  )
  return { kind: 'choice', options, negated: false }
}

function split (group: string, separators: string): string[] {
  const options = ['']
  for (let index = 1, end; index < group.length - 1; index = end) {
    end = Math.min(endOfToken(group, index), group.length - 1)
    if (separators.includes(group.charAt(index))) options.push('')
    else options.push(`${options.pop() as string}${group.slice(index, end)}`)
  }
  return options
}

/** A fault inside or after a glob is reported and not refused, since picomatch takes anything there for text. */
function leniently<Result> (context: string, read: () => Result): Result {
  try {
    return read()
  } catch (error) {
    throw error instanceof Misreading ? error : new Misreading(`${context} ${(error as Error).message}`)
  }
}

function variable (expression: string, dialect: Dialect): Token {
  // What is no regular expression even without the `u` flag is refused outright.
  RegExp(`(?:${expression.replace(/\\Q.*?(\\E|$)/gs, 'x').replace(/[\u{10000}-\u{10ffff}]/gu, '\uffff')})`)
  return { kind: 'regex', source: `(?:${translate(expression, dialect)})`, single: false }
}

function glob (source: string, single = false): Token & { kind: 'regex' } {
  refuseSlash(source)
  // The leading letter keeps picomatch from adding its rules for the start of a file name.
  const { output } = picomatch.parse(`x${source}`, GLOB_OPTIONS)
  return { kind: 'regex', source: `(?:${translate(output.slice(1), 'javascript')})`, single }
}

function refuseSlash (source: string): void {
  if (!source.startsWith('[') && source.includes('/')) {
    throw new PatternSyntaxError(`has a slash inside ${source}. A glob stays within one segment: give an array of patterns instead.`)
  }
}

function text (value: string): Token {
  return { kind: 'text', text: value }
}
