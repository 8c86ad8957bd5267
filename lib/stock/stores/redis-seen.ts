// What Redis has answered last. It is called every time: this only spares hashing a key, and parsing and
// serializing an answer, again.

import { LRUCache } from 'lru-cache'
import { unpack } from './format'
import { sizeOf } from './memory'

interface Seen { readonly name: string, readonly text: string, readonly record: object }

/** An answer counts three times: as it came, parsed, and serialized. */
const OPTIONS = {
  maxSize: 10_000_000,
  sizeCalculation: ({ text }: Seen, key: string) => sizeOf(key, text + text + text)
}

/** Only one in 16 new responses is remembered, because most are never requested again. A popular one is soon picked. */
const ONE_IN = 16

export class SeenRecords {
  /** Apart, so that responses do not push out the tokens, which spare a round trip. */
  readonly #tokens = new LRUCache<string, Seen>(OPTIONS)
  readonly #responses = new LRUCache<string, Seen>(OPTIONS)
  #newResponses = 0

  get (key: string): Seen | undefined {
    return this.#tokens.get(key) ?? this.#responses.get(key)
  }

  /** Returns the record of an answer: if it is remembered, the same object for as long as the text is the same. */
  recordOf (key: string, name: string, text: string): object | undefined {
    const known = this.get(key)
    if (known?.text === text) return known.record
    const record = text === '' ? undefined : unpack(text)
    if (known !== undefined) this.#placeFor(known.record).delete(key)
    if (record !== undefined && ('id' in record || ++this.#newResponses % ONE_IN === 0)) {
      this.#placeFor(record).set(key, { name, text, record })
    }
    return record
  }

  #placeFor (record: object): LRUCache<string, Seen> {
    return 'id' in record ? this.#tokens : this.#responses
  }
}
