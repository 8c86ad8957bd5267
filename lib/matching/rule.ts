import { acceptsText, matchSegments } from '../patterns/match'
import type { Pattern } from '../patterns/pattern'
import type { Entry } from '../registry/entry'
import { below, parsePrefix, type Prefix } from './prefix'
import type { Reading } from './readings'
import { alwaysMatches, mayMatch, PARAMETER, REST, type RouteSegment, type Template } from './template'

/** The patterns of an entry that count for one method. */
export interface Rule {
  readonly entry: Entry
  readonly prefix: Prefix
  /** `undefined` for every path. */
  readonly include: readonly Pattern[] | undefined
  readonly exclude: readonly Pattern[]
  readonly hasTrailingSlash: boolean
}

export function covers (listed: string, method: string): boolean {
  return listed === method || (listed === 'GET' && method === 'HEAD')
}

export function appliesTo (pattern: Pattern, method: string): boolean {
  return pattern.method === undefined || covers(pattern.method, method)
}

/** The field that keeps an entry from a request whatever its path, if there is one. */
export function barringField (
  entry: Entry, method: string, found: boolean
): 'notFound' | 'excludeMethods' | 'methods' | undefined {
  if (!found && !entry.notFound) return 'notFound'
  if (entry.excludeMethods.some(listed => covers(listed, method))) return 'excludeMethods'
  if (entry.methods.length > 0 && !entry.methods.some(listed => covers(listed, method))) return 'methods'
  return undefined
}

const rules = new WeakMap<Entry, Map<string, Rule>>()

/** Only for a sealed registry: the rule is kept, and shared by all routes. */
export function sharedRuleOf (entry: Entry, method: string): Rule {
  const byMethod = rules.get(entry) ?? new Map<string, Rule>()
  const rule = byMethod.get(method) ?? ruleOf(entry, method)
  rules.set(entry, byMethod.set(method, rule))
  return rule
}

export function ruleOf (entry: Entry, method: string): Rule {
  return {
    entry,
    prefix: parsePrefix(entry.origin.prefix, entry.origin.caseSensitive),
    include: entry.include.length === 0 ? undefined : entry.include.filter(pattern => appliesTo(pattern, method)),
    exclude: entry.exclude.filter(pattern => appliesTo(pattern, method)),
    hasTrailingSlash: [...entry.include, ...entry.exclude].some(
      pattern => pattern.kind === 'ant' && pattern.trailingSlash
    )
  }
}

/**
 * The readings as the patterns of a scope see them; `undefined` for one outside its prefix.
 * A lone slash is the scope's root, and also an empty value where the route has a parameter in that place.
 */
export function relativeReadings (
  prefix: Prefix, readings: readonly Reading[], route: readonly RouteSegment[]
): Array<Reading | undefined> {
  return readings.flatMap(({ segments, trimmed }) => {
    const rest = below(prefix, segments)
    if (rest === undefined) return [undefined]
    if (rest.length !== 1 || rest[0] !== '') return [{ segments: rest, trimmed }]
    const root = { segments: [], trimmed }
    return route[prefix.length] === PARAMETER ? [{ segments: rest, trimmed }, root] : [root]
  })
}

export function runsUnder ({ include, exclude }: Rule, reading: Reading | undefined): boolean {
  return (
    (include === undefined || firstMatch(include, reading) !== undefined) && firstMatch(exclude, reading) === undefined
  )
}

export function firstMatch (patterns: readonly Pattern[], reading: Reading | undefined): Pattern | undefined {
  if (reading === undefined) return undefined
  for (const pattern of patterns) {
    if (matches(pattern, reading)) return pattern
  }
  return undefined
}

function matches (pattern: Pattern, { segments, trimmed }: Reading): boolean {
  if (pattern.kind === 'custom') return pattern.test(`/${segments.join('/')}`)
  let end = segments.length
  if (pattern.trailingSlash && !trimmed && segments[--end] !== '') return false
  for (const form of pattern.forms) {
    if (matchSegments(form, segments, acceptsText, end)) return true
  }
  return false
}

/**
 * Whether the rule holds for all the plain paths of a route, or for none; else the part of it that is left to match.
 */
export function narrow (rule: Rule, templates: readonly Template[]): boolean | Rule {
  const relative = templates.map(template => below(rule.prefix, template))
  if (!relative.every(template => template !== undefined)) {
    const isOutside = relative.every(template => template === undefined) &&
      templates.every(template => template.slice(0, rule.prefix.length).every(slot => typeof slot === 'string'))
    return isOutside ? runsUnder(rule, undefined) : rule
  }

  const possible = (pattern: Pattern): boolean => pattern.kind === 'custom' ||
    relative.some(template => pattern.forms.some(form => mayMatch(form, template)))
  const certain = (pattern: Pattern): boolean => pattern.kind === 'ant' && !pattern.trailingSlash &&
    relative.every(template => pattern.forms.some(form => alwaysMatches(form, template)))

  const include = rule.include?.some(certain) === false ? rule.include.filter(possible) : undefined
  if (include?.length === 0) return false
  const exclude = rule.exclude.filter(possible)
  if (exclude.some(certain)) return false
  return (include === undefined && exclude.length === 0) || { ...rule, include, exclude }
}

/** The route `/users/:id` also serves `/users/`, and `/*` serves `/`. An `exclude` can name such a path. */
export function mayExcludeEmptyValue (rule: Rule, templates: readonly Template[], ignoresSlash: boolean): boolean {
  return templates.map(template => below(rule.prefix, template) ?? []).some(template => {
    const [head, last = ''] = [template.slice(0, -1), template.at(-1)]
    const isRoot = head.length === 0 && last === REST
    return typeof last !== 'string' && rule.exclude.some(pattern => pattern.kind === 'ant' &&
      (isRoot || (pattern.trailingSlash && !ignoresSlash)) && pattern.forms.some(form => mayMatch(form, head)))
  })
}

/** Whether each `include` has `stem` as the whole segment at `index`, as `/files/**` has on the route `/files*`. */
export function namesStem ({ prefix, include = [] }: Rule, stem: string, index: number): boolean {
  const at = index - prefix.length
  return at < 0 || include.every(pattern => pattern.kind === 'ant' && pattern.forms.every(form => form[at] === stem))
}
