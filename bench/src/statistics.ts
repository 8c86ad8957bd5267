/** The first quartile, the median and the third quartile. */
export type Spread = readonly [number, number, number]

export function spreadOf (values: readonly number[]): Spread {
  const sorted = values.toSorted((a, b) => a - b)
  const at = (fraction: number): number => {
    const index = (sorted.length - 1) * fraction
    return ((sorted[Math.floor(index)] as number) + (sorted[Math.ceil(index)] as number)) / 2
  }
  return [at(0.25), at(0.5), at(0.75)]
}

export function shuffled<Item> (items: readonly Item[]): Item[] {
  return items.map(item => ({ item, key: Math.random() })).sort((a, b) => a.key - b.key).map(({ item }) => item)
}
