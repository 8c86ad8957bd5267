/** Says what is wrong with a pattern and how to mend it. The registry adds whose pattern it is. */
export class PatternSyntaxError extends Error {}

const BRACKETS: Record<string, { close: string, name: string } | undefined> = {
  '{': { close: '}', name: 'brace' },
  '[': { close: ']', name: 'bracket' },
  '(': { close: ')', name: 'parenthesis' }
}

/** The index after the escape, bracketed group or single character that starts at `start`. */
export function endOfToken (text: string, start: number): number {
  const open = text.charAt(start)
  if (open === '\\') return start + 2
  const bracket = BRACKETS[open]
  if (bracket === undefined) return start + 1

  let depth = 0
  for (let index = start; index < text.length; index++) {
    const char = text[index]
    if (char === '\\') index++
    else if (char === open) depth++
    else if (char === bracket.close && --depth === 0) return index + 1
  }
  throw new PatternSyntaxError(
    `has an open ${bracket.name}. Close it with "${bracket.close}", or write "\\\\${open}" for the character itself.`
  )
}

/** Splits at the slashes outside brackets, so that `{name:[^/]+}` stays whole. */
export function splitSegments (path: string): string[] {
  const segments: string[] = []
  let start = 1
  for (let index = 1; index < path.length; index = endOfToken(path, index)) {
    if (path[index] === '/') {
      segments.push(path.slice(start, index))
      start = index + 1
    } else if (path[index] === ',' && (/^(\s|\/)/.test(path.slice(index + 1)) || path.endsWith('**', index))) {
      throw new PatternSyntaxError("holds a comma-separated list. Give an array, such as ['/a', '/b'].")
    }
  }
  segments.push(path.slice(start))
  return segments
}
