// What a chain needs of its route, and so what its requests pay for.

import { type Entry, Trait } from '../registry/entry'

/** As bits: three of Fastify's hooks, and to be followed to its end. */
export const enum Need { PreHandler = 1, OnSend = 2, OnResponse = 4, End = 8, All = 15 }

export function needsOf (chain: readonly Entry[]): number {
  let traits = 0
  for (let index = 0; index < chain.length; index++) traits |= (chain[index] as Entry).traits
  return (chain.length > 0 ? Need.PreHandler : 0) | (traits !== 0 ? Need.End : 0) |
    (traits & (Trait.BeforeSend | Trait.Concurrent) ? Need.OnSend : 0) | (traits & Trait.Completion ? Need.OnResponse : 0)
}
