// What a chain needs of its route, and so what its requests pay for.

import { type Entry, Place, Trait } from '../registry/entry'

/** Bit flags for the Fastify hooks that a chain needs. `End` means that the plugin must see the request end. */
export const enum Need { PreHandler = 1, OnSend = 2, OnResponse = 4, PreValidation = 8, End = 16, All = 31 }

export function needsOf (chain: readonly Entry[]): number {
  let traits = 0
  let places = 0
  for (let index = 0; index < chain.length; index++) {
    const entry = chain[index] as Entry
    traits |= entry.traits
    places |= entry.place === Place.PreValidation ? Need.PreValidation | Need.PreHandler : Need.PreHandler
  }
  return (
    places |
    (traits !== 0 ? Need.End : 0) |
    (traits & (Trait.BeforeSend | Trait.Concurrent) ? Need.OnSend : 0) |
    (traits & Trait.Completion ? Need.OnResponse : 0)
  )
}
