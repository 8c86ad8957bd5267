// Patterns that work as they are written, and probably guard less than was meant.

import { alwaysMatches, PARAMETER, REST, type Template } from '../matching/template'
import type { AntPattern } from '../patterns/pattern'
import { ANY, DEEP } from '../patterns/segment'
import type { Entry } from '../registry/entry'
import { show } from '../values'
import type { KnownRoute } from './catalog'
import { counts, type Reach, reaches } from './pattern-check'

export function suspiciousPatterns (entry: Entry, reach: Reach): string[] {
  return (['include', 'exclude'] as const).flatMap(role => entry[role].flatMap(pattern => {
    if (pattern.kind !== 'ant' || pattern.findings.length > 0 || pattern.forms[0]?.includes(DEEP) !== false) return []
    const route = (role === 'include' ? routeBeneathStar : openedSibling)(entry, pattern, reach)
    if (route === undefined) return []
    const subject = `Interceptor "${entry.name}": the ${role} pattern ${pattern.label}`
    return role === 'include'
      ? `${subject} ends within one segment, and misses paths of ${route.method} ${route.url}. Did you mean ${show(`${pattern.path}/**`)}? If not, write it as a RegExp.`
      : `${subject} spells one route, and also opens ${route.method} ${route.url}. Exclude that too, or use config.skipInterceptors on the one route.`
  }))
}

/** For `/files*`, whose star crosses slashes in a route and not in a pattern. */
function routeBeneathStar (entry: Entry, pattern: AntPattern, reach: Reach): KnownRoute | undefined {
  const [form = []] = pattern.forms
  const last = /\/[^/*]+\*$/.exec(pattern.path)?.[0]
  if (last === undefined) return undefined
  return findUnnamed(entry, pattern, reach, (template, { url }) => template[form.length - 1] === REST
    ? url.endsWith(last) && alwaysMatches(form.slice(0, -1), template.slice(0, -1))
    : template.length > form.length && alwaysMatches(form, template.slice(0, form.length)))
}

/** For `/offers/:id`, which matches `/offers/mine` too. */
function openedSibling (entry: Entry, pattern: AntPattern, reach: Reach): KnownRoute | undefined {
  const [form = []] = pattern.forms
  if (!/\/(:\w+|\{\w+\})(\/|$)/.test(pattern.path)) return undefined
  const isSpelt = (template: Template): boolean =>
    alwaysMatches(form, template) && form.every((segment, index) => segment !== ANY || template[index] === PARAMETER)
  if (!reach.all.some(({ templates }) => templates.some(template => template !== undefined && isSpelt(template)))) {
    return undefined
  }
  return findUnnamed(entry, pattern, reach, template => alwaysMatches(form, template) && !isSpelt(template))
}

/** A route that the interceptor could cover, and that no other of its patterns has in mind. */
function findUnnamed (
  entry: Entry, pattern: AntPattern, reach: Reach, isMeant: (template: Template, route: KnownRoute) => boolean
): KnownRoute | undefined {
  const isInclude = entry.include.includes(pattern)
  const others = [...isInclude ? entry.include : [], ...entry.exclude].filter(other => other !== pattern)
  return reach.all.find(
    scoped =>
      scoped.templates.some(template => template !== undefined && isMeant(template, scoped.route)) &&
      counts(entry, pattern, scoped.route) &&
      !others.some(other => reaches(other, scoped)) &&
      (isInclude || entry.include.length === 0 || entry.include.some(include => reaches(include, scoped)))
  )?.route
}
