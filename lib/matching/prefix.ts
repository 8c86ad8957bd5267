import { REST, type RouteSegment, templatesOf } from './template'

/** The segments of a scope's prefix. Its parameters stand for any segment. */
export type Prefix = readonly RouteSegment[]

export function parsePrefix (prefix: string, caseSensitive: boolean): Prefix {
  return prefix === '' ? [] : templatesOf(prefix, caseSensitive).slice(0, 1).flat()
}

/** What follows the prefix in a path or a template; `undefined` if it does not start with the prefix. */
export function below<Item extends RouteSegment> (
  prefix: Prefix, path: readonly Item[]
): ReadonlyArray<Item | string> | undefined {
  if (prefix.length === 0) return path
  for (const [index, expected] of prefix.entries()) {
    const item = path[index]
    if (item === undefined || item === REST) return undefined
    if (item === expected || typeof expected !== 'string') continue
    // A route that has no leading slash, such as '*', continues the prefix's last segment.
    const continues = index === prefix.length - 1 && typeof item === 'string' && item.startsWith(expected)
    return continues ? [item.slice(expected.length), ...path.slice(prefix.length)] : undefined
  }
  return path.slice(prefix.length)
}
