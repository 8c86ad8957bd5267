import type { Entry } from '../registry/entry'
import { escapeRegExp } from '../values'
import type { Rule } from './rule'

/** An entry that a route's plain paths can run: always, or if `rule` holds. */
export interface Step {
  readonly entry: Entry
  readonly rule: Rule | undefined
}

/** What can be known of a route's chain before a request. Routes with the same steps share one. */
export interface Forecast {
  readonly steps: readonly Step[]
  /** The chain of a plain path that matches none of the patterns left in `steps`. */
  readonly usual: readonly Entry[]
  /** Finds what a plain path must contain to match one of them; `undefined` where none is left. */
  readonly clue: RegExp | undefined
}

const forecasts = new WeakMap<readonly Rule[], Map<string, Forecast>>()

/**
 * `narrowed` returns `true` if a rule holds for all of a route's plain paths, and `false` if it holds for none.
 * Otherwise it returns the part of the rule that each request has to match.
 */
export function forecastOf (rules: readonly Rule[], narrowed: (rule: Rule) => boolean | Rule): Forecast {
  const steps: Step[] = []
  let key = ''
  for (const [index, rule] of rules.entries()) {
    const left = narrowed(rule)
    if (left === false) continue
    steps.push({ entry: rule.entry, rule: left === true ? undefined : left })
    key += ` ${index}${left === true ? '' : keyOfPart(left, rule)}`
  }

  const known = forecasts.get(rules) ?? new Map<string, Forecast>()
  const forecast = known.get(key) ?? {
    steps,
    usual: steps.filter(step => step.rule?.include === undefined).map(step => step.entry),
    clue: clueOf(steps.flatMap(step => step.rule ?? []))
  }
  forecasts.set(rules, known.set(key, forecast))
  return forecast
}

/** Which of a rule's patterns are left in a part of it. */
function keyOfPart ({ include, exclude }: Rule, whole: Rule): string {
  const included = include?.map(each => whole.include?.indexOf(each))
  return JSON.stringify([included, exclude.map(each => whole.exclude.indexOf(each))])
}

/** A path that has a form of a pattern contains that form's last literal segment, unless it is percent-encoded. */
function clueOf (rules: readonly Rule[]): RegExp | undefined {
  if (rules.length === 0) return undefined
  const literals = rules
    .flatMap(({ include = [], exclude }) => [...include, ...exclude])
    .flatMap(pattern =>
      pattern.kind === 'ant'
        ? pattern.forms.map(form => form.findLast(segment => typeof segment === 'string') ?? '')
        : ''
    )
  return new RegExp(['%', ...new Set(literals)].map(escapeRegExp).join('|'))
}
