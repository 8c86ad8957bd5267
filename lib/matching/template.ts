import { acceptsText, matchSegments } from '../patterns/match'
import { ANY, DEEP, type Segment } from '../patterns/segment'

/** A segment of a route that holds a parameter. */
export const PARAMETER = Symbol('parameter')
/** A route's wildcard: one or more segments. */
export const REST = Symbol('rest')

export type RouteSegment = string | typeof PARAMETER | typeof REST

/** All the plain paths that a route serves. Empty segments are left out, as no plain path has one. */
export type Template = readonly RouteSegment[]

/** Two templates where the last parameter is optional. */
export function templatesOf (url: string, caseSensitive: boolean): Template[] {
  const template = slotsOf(url, caseSensitive).filter(slot => slot !== '')
  return url.includes('?') && /\/:[^/]*\?\/?$/.test(url) ? [template, template.slice(0, -1)] : [template]
}

export function slotsOf (url: string, caseSensitive: boolean): RouteSegment[] {
  return segmentsOfRoute(url).map(segment => {
    if (segment.endsWith('*')) return REST
    const hasColon = segment.includes(':')
    if (hasColon && segment.replaceAll('::', '').includes(':')) return PARAMETER
    const text = hasColon ? segment.replaceAll('::', ':') : segment
    return caseSensitive ? text : text.toLowerCase()
  })
}

/** A slash inside a parameter's regular expression divides nothing. */
export function segmentsOfRoute (url: string): string[] {
  if (!url.includes('(')) return url.slice(url.startsWith('/') ? 1 : 0).split('/')
  const segments: string[] = []
  let segment = ''
  let depth = 0
  for (const [char] of url.replace(/^\//, '').matchAll(/::|\\[()]|[^]/g)) {
    if (char === '(' && segment.replaceAll('::', '').includes(':')) depth++
    if (char === ')' && depth > 0) depth--
    if (char === '/' && depth === 0) {
      segments.push(segment)
      segment = ''
    } else {
      segment += char
    }
  }
  return [...segments, segment]
}

/** The text before, between and after the parameters of a route's segment: `v:major.:minor` has 'v', '.' and ''. */
export function textsAround (segment: string): [string, ...string[]] {
  const texts = segment.split(PARAMETER_OR_STAR).map(text => text.replaceAll('::', ':'))
  return texts as [string, ...string[]]
}

/** A parameter's regular expression is taken to end at the last parenthesis before the next parameter. */
const PARAMETER_OR_STAR = /(?<=(?<!:)(?:::)*):(?!:)[^(.-]*(?:\(.*?\)(?=[^()]*(?:$|(?<!\(\?):)))?\??|\*$/s

/** Whether the pattern matches every path of the template. */
export function alwaysMatches (pattern: readonly Segment[], template: Template): boolean {
  return matchSegments(pattern, template, (segment, slot) =>
    typeof slot === 'string' ? acceptsText(segment, slot) : slot === PARAMETER && segment === ANY)
}

/** Whether the pattern could match a path of the template. In doubt, it could. */
export function mayMatch (pattern: readonly Segment[], template: Template): boolean {
  if (template.at(-1) !== REST) return matchSegments(pattern, template, mayAccept)
  for (const [index, slot] of template.entries()) {
    const segment = pattern[index]
    if (segment === DEEP) return true
    if (segment === undefined || !mayAccept(segment, slot)) return false
  }
  return true
}

function mayAccept (segment: Segment, slot: RouteSegment): boolean {
  return typeof slot !== 'string' || acceptsText(segment, slot)
}

/** Whether the template has a path of these segments, of which none is empty. */
export function fits (template: Template, segments: readonly string[]): boolean {
  return (template.at(-1) === REST ? segments.length >= template.length : segments.length === template.length) &&
    template.every((slot, index) => typeof slot !== 'string' || slot === segments[index])
}

/** The text before the star of a route such as `/files*`. It is empty for any other route. */
export function stemOf (url: string, caseSensitive: boolean): string {
  if (!url.endsWith('*')) return ''
  const [stem] = textsAround(segmentsOfRoute(url).at(-1) as string)
  return caseSensitive ? stem : stem.toLowerCase()
}
