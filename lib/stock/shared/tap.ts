export type Method = (...args: unknown[]) => unknown

/**
 * Puts `tap` in front of a method of one object, if it has that method. Returns the function that takes it off again.
 */
export function tapMethod (
  owner: object, name: string, tap: (original: Method, args: unknown[]) => unknown
): () => void {
  const members = owner as Record<string, Method | undefined>
  const before = Object.getOwnPropertyDescriptor(owner, name)
  const original = members[name]
  const callOriginal: Method = (...args) => (original as Method).apply(owner, args)
  let isOn = true
  const tapped: Method = (...args) => isOn ? tap(callOriginal, args) : callOriginal(...args)
  if (original !== undefined) members[name] = tapped

  return () => {
    isOn = false
    // Another tap may have come on top, which still calls this one.
    if (members[name] !== tapped) return
    if (before === undefined) Reflect.deleteProperty(owner, name)
    else Object.defineProperty(owner, name, before)
  }
}
