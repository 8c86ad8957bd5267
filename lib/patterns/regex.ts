/** A part of a pattern that cannot be matched as its author meant it. The message says how to write it. */
export class Misreading extends Error {}

/** `{id:…}` is Spring's syntax, and so Java's dialect; `:id(…)` and picomatch's output are JavaScript's. */
export type Dialect = 'java' | 'javascript'

const PIECE =
  // eslint-disable-next-line @stylistic/max-len
  /\\Q.*?(?:\\E|$)|\\[pP](?:\{[^}]*\}|\w)|\\[xu]\{[\da-fA-F]+\}|\\k<\w+>|\\0[0-7]+|\\c[a-zA-Z]|\\.|\{\d+(?:,\d*)?\}|&&|./gsu

/** Escapes that Java has and JavaScript lacks or reads otherwise, as the inside of a character class. */
const JAVA_CLASSES: Record<string, string | undefined> = {
  '\\s': '\\t-\\r ',
  '\\S': '\\0-\\x08\\x0e-\\x1f!-\\u{10ffff}',
  '\\h': '\\t\\p{Zs}\\u180e',
  '\\v': '\\n-\\r\\x85\\u2028\\u2029',
  '\\a': '\\x07',
  '\\e': '\\x1b'
}
const ANCHORS: Record<string, string | undefined> = { '\\A': '^', '\\z': '$', '\\Z': '$' }
/** Both dialects have these names, for ASCII in Java and for all of Unicode in JavaScript. */
const TWO_FACED = /^\\[pP]\{(Alpha|Lower|Upper)\}$/

/** A character as itself, in or outside a class, under the `u` flag. */
function literal (char: string): string {
  return /\w/.test(char) ? char : `\\u{${(char.codePointAt(0) as number).toString(16)}}`
}

/**
 * Rewrites a regular expression for the `u` flag, under which a character outside the BMP is one character.
 * The anchors at the ends of its alternatives go, as they would bind to the whole segment.
 */
export function translate (expression: string, dialect: Dialect): string {
  const pieces = Array.from(expression.matchAll(PIECE), ([piece]) => ANCHORS[piece] ?? piece)
  let source = ''
  let depth = 0
  let isInClass = false
  for (const [index, piece] of pieces.entries()) {
    const [previous = '|', next = '|'] = [pieces[index - 1], pieces[index + 1]]
    if (isInClass) {
      source += inClass(piece, previous, next, dialect)
      isInClass = piece !== ']'
    } else if (depth > 0 || !((piece === '^' && previous === '|') || (piece === '$' && next === '|'))) {
      source += outsideClass(piece, dialect)
      isInClass = piece === '['
      depth += Number(piece === '(') - Number(piece === ')')
    }
  }
  try {
    return new RegExp(source, 'u').source
  } catch (error) {
    // An unknown property has no other reading to fall back on.
    if (/\\p\{/i.test(expression) && String(error).includes('property name')) throw error
    throw new Misreading(`has the regular expression ${expression}, which is not valid for Unicode. See docs/patterns.md for the dialect.`)
  }
}

function outsideClass (piece: string, dialect: Dialect): string {
  const members = dialect === 'java' ? JAVA_CLASSES[piece] : undefined
  if (members !== undefined) return `[${members}]`
  return /^[{}\]]$/.test(piece) ? literal(piece) : escape(piece)
}

function inClass (piece: string, previous: string, next: string, dialect: Dialect): string {
  if (dialect === 'java') {
    if (piece === '&&') throw new Misreading('has && in a character class, which JavaScript lacks. Write [a-z&&[^b]] as (?:(?!b)[a-z]).')
    if (piece === '[') throw new Misreading('has a character class inside another, which JavaScript lacks. Write [a[0-9]] as [a0-9], and \\[ for the character.')
    if (piece === ']' && previous === '[') throw new Misreading('starts a character class with ]. Write \\] for the character.')
  }
  const isSet = (neighbour: string): boolean => /^\\[dDwWsShpP]/.test(neighbour)
  if (piece === '-' && (isSet(previous) || isSet(next))) return literal(piece)
  return (dialect === 'java' ? JAVA_CLASSES[piece] : undefined) ?? escape(piece)
}

function escape (piece: string): string {
  if (!piece.startsWith('\\')) return piece
  const body = piece.slice(1)
  if (TWO_FACED.test(piece)) throw new Misreading(`has ${piece}, which is ASCII in Java and Unicode in JavaScript. Write a class such as [a-zA-Z], or \\p{L}, \\p{Ll} or \\p{Lu}.`)
  if (body.startsWith('Q')) return Array.from(body.slice(1).replace(/\\E$/, ''), literal).join('')
  if (/^[pP]\w$/.test(body)) return `\\${body.charAt(0)}{${body.charAt(1)}}`
  if (body.startsWith('x{')) return `\\u${body.slice(1)}`
  if (/^0[0-7]/.test(body)) return literal(String.fromCodePoint(parseInt(body, 8) % 0x110000))
  if (/^[^a-zA-Z\d]$/su.test(body)) return literal(body)
  if (/^[^bBdDfnrsStuvwWx\d]$/.test(body)) throw new Misreading(`has ${piece}, which JavaScript lacks. Write the characters that it stands for.`)
  return piece
}
