import { show } from '../values'

/** A spelling from elsewhere that would silently match something else here. */
interface Slip {
  readonly finds: RegExp
  readonly problem: string
  /** What was probably meant, as the replacement for what was found. */
  readonly meant: (found: string) => string
  /** Whether the spelling as it stands would match too much, so that it must exclude nothing. */
  readonly isTooWide?: true
}

const SLIPS: readonly Slip[] = [
  { finds: /\/{2,}/g, problem: 'has an empty segment, which Spring matches literally', meant: () => '/', isTooWide: true },
  { finds: /(?<=\/)\*{3,}(?=\/|$)/g, problem: 'has more than two stars, which Spring reads as one', meant: () => '**' },
  { finds: /(?<=\/)(:\w+[*+]|\(\.\*\)|\{[^{}:]*(?<=[{,])\*\*[,}][^{}/]*?\}?)(?=\/|$)/g, problem: 'has a wildcard that stays within one segment', meant: () => '**' },
  { finds: /(?<=\/):\w+\?(?=\/.)/g, problem: 'has an optional parameter that is not last', meant: () => '**' },
  { finds: /(?<=\w)\?\w+=[^/]*$/g, problem: 'has a query, and patterns see the path alone', meant: () => '' },
  { finds: /(%[\da-f]{2})+/gi, problem: 'is percent-encoded, and patterns see the decoded path', meant: decode }
]

function decode (text: string): string {
  try {
    return decodeURIComponent(text).replace(/[^\p{L}\p{N} /]/gu, '\\$&')
  } catch {
    return text
  }
}

export interface Slips {
  /** For `patternCheck`. */
  readonly findings: string[]
  /** The path as it was probably meant. */
  readonly meant: string
  readonly isTooWide: boolean
}

export function slipsIn (path: string): Slips {
  // A regular expression's own characters are no slips.
  const parts = path.split(/(\{[\w$-]+:(?:\\.|\{[^{}]*\}|[^{}\\])*\}|:\w+\(.*?\)(?=\/|$)|\[.*?\])/s)
  const mend = ({ finds, meant }: Slip, pieces: string[]): string[] =>
    pieces.map((piece, index) => (index % 2 === 0 ? piece.replace(finds, meant) : piece))
  const found = SLIPS.filter(slip => mend(slip, parts).join('') !== path)
  const meant = found.reduce((pieces, slip) => mend(slip, pieces), parts).join('')
  return {
    findings: found.map(({ problem }) => `${problem}. Did you mean ${show(meant)}?`),
    meant,
    isTooWide: found.some(slip => slip.isTooWide)
  }
}
