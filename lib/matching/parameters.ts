// What a route's handler may make of an odd path. A handler takes some parameters as they are and resolves others, as
// a file server does. So each segment of the route has its own meanings, and every combination of them is a reading.

import { type Reading, resolutionsOf } from './readings'
import { REST, segmentsOfRoute, slotsOf, textsAround } from './template'

export interface HandlerReadings {
  readonly readings: readonly Reading[]
  /** Plain paths that stand in for the odd one. They count for `include` alone, and never cancel an `exclude`. */
  readonly standIns: readonly Reading[]
}

type Segments = readonly string[]

/** The meanings of the part of a path that one segment of the route has matched. */
interface Meanings {
  readonly meant: readonly Segments[]
  readonly standIns: readonly Segments[]
}

/** Any plain value, for a pattern such as `[^/]+`, which refuses an empty one. */
const PLAIN_VALUE = '_'
const EMPTY_OR_DOTS = /^\.{0,2}$/
/** A client chooses how many parameters are odd, and each one multiplies the readings. */
const MOST_READINGS = 256

/** `literal` is the path as the router read it. Returns `undefined` if there are too many readings to try. */
export function handlerReadingsOf (literal: Reading, url: string, caseSensitive: boolean): HandlerReadings | undefined {
  const parts = meaningsOf(literal.segments, caseSensitive ? url : url.toLowerCase(), caseSensitive ? '%2F' : '%2f')
  const all = parts.map(({ meant, standIns }) => [...meant, ...standIns])
  if (all.reduce((count, each) => count * each.length, 1) > MOST_READINGS) return undefined
  const readingsOf = (choices: ReadonlyArray<readonly Segments[]>): Reading[] => choices
    .reduce((heads, tails) => heads.flatMap(head => tails.map(tail => head.concat(tail))), [[]])
    .map(segments => ({ segments, trimmed: literal.trimmed || segments.at(-1) !== '' }))
  return {
    readings: readingsOf(parts.map(({ meant }) => meant)),
    standIns: parts.some(({ standIns }) => standIns.length > 0) ? readingsOf(all) : []
  }
}

function meaningsOf (path: Segments, url: string, encodedSlash: string): Meanings[] {
  const [sources, slots] = [segmentsOfRoute(url), slotsOf(url, true)]
  const parts: Meanings[] = []
  let index = 0
  for (const [at, segment] of path.entries()) {
    // With `ignoreDuplicateSlashes`, the route has empty segments that the path has lost.
    if (segment !== '') while (slots[index] === '') index++
    const [slot = segment, source = ''] = [slots[index], sources[index++]]
    if (slot === REST) return [...parts, ofWildcard(path.slice(at), textsAround(source)[0], encodedSlash)]
    parts.push(typeof slot === 'string' ? ofText(segment) : ofParameters(segment, textsAround(source), encodedSlash))
  }
  return parts
}

/** A pattern names `/users/:id/` without its trailing slash too. */
function ofText (segment: string): Meanings {
  return { meant: segment === '' ? [[''], []] : [[segment]], standIns: [] }
}

function ofParameters (segment: string, texts: Segments, encodedSlash: string): Meanings {
  if (EMPTY_OR_DOTS.test(segment)) return { meant: [[segment], []], standIns: [[PLAIN_VALUE]] }
  if (!/[/\\]/.test(segment)) return ofText(segment)

  const values = valuesIn(segment, texts)
  const resolved = values.reduce<string[]>((heads, value, index) => {
    const options = new Set([value.replaceAll('/', encodedSlash), ...resolutionsOf(value).map(each => each.join('/'))])
    return heads.flatMap(head => [...options].map(option => `${head}${option}${texts[index + 1] as string}`))
  }, [texts[0] as string])
  const [encoded = '', ...others] = resolved
  return { meant: [[segment], ...others.map(each => each === '' ? [] : each.split('/'))], standIns: [[encoded]] }
}

/** Like the router, it splits `:name.:ext` at the last dot. */
function valuesIn (segment: string, texts: Segments): string[] {
  let rest = segment.slice(texts[0]?.length, segment.length - (texts.at(-1) as string).length)
  const values = texts.slice(1, -1).reverse().map(separator => {
    const at = Math.max(rest.lastIndexOf(separator), 0)
    const value = rest.slice(at + separator.length)
    rest = rest.slice(0, at)
    return value
  })
  return [rest, ...values.reverse()]
}

/** `stem` is the text before the star. The route `/files*` serves one file as `/files/a` and as `/filesa`. */
function ofWildcard (segments: Segments, stem: string, encodedSlash: string): Meanings {
  const value = segments.join('/').slice(stem.length)
  const resolved = resolutionsOf(value)
  const encoded = value.includes('/') ? [segments.map(segment => segment.replaceAll('/', encodedSlash))] : []
  if (stem === '') return { meant: [segments, ...resolved], standIns: encoded }

  const separate = resolved.map(each => [stem, ...each])
  const joined = resolved.map(([first = '', ...rest]) => [stem + first, ...rest])
  const [asSent, other] = /^\.{0,2}([/\\]|$)/.test(value) ? [separate, joined] : [joined, separate]
  return { meant: [segments, ...asSent], standIns: [...encoded, ...other] }
}
