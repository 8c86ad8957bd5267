import { ANY, DEEP, type Segment } from './segment'

/** Whether a pattern's segment, other than `**`, accepts an item of the path. */
export type Accepts<Item> = (segment: Segment, item: Item) => boolean

export function acceptsText (segment: Segment, text: string): boolean {
  return segment === text || segment === ANY || (typeof segment === 'object' && segment.test(text))
}

/**
 * Matches the items before `end`. On a mismatch only the latest `**` takes one more item,
 * since it can absorb whatever an earlier one could. That keeps the time linear in the path.
 */
export function matchSegments<Item> (
  pattern: readonly Segment[], path: readonly Item[], accepts: Accepts<Item>, end = path.length
): boolean {
  let patternIndex = 0
  let pathIndex = 0
  let afterDeep = -1
  let absorbed = 0

  while (pathIndex < end) {
    const segment = pattern[patternIndex]
    if (segment === DEEP) {
      afterDeep = ++patternIndex
      if (afterDeep === pattern.length) return true
      absorbed = pathIndex
    } else if (segment !== undefined && accepts(segment, path[pathIndex] as Item)) {
      patternIndex++
      pathIndex++
    } else if (afterDeep === -1) {
      return false
    } else {
      patternIndex = afterDeep
      pathIndex = ++absorbed
    }
  }

  while (pattern[patternIndex] === DEEP) patternIndex++
  return patternIndex === pattern.length
}
