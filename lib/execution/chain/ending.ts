import { Aborted, EmptyThrow } from '../../errors'
import { kindOf } from '../../values'

/** What went wrong with a request, if anything did. */
export class Ending {
  #mishap: 'failed' | 'aborted' | undefined = undefined
  #failure: unknown = undefined
  #aborted: Error | undefined = undefined

  /** Whichever of the two came first. */
  get mishap (): 'failed' | 'aborted' | undefined {
    return this.#mishap
  }

  /** The first thing thrown. */
  get failure (): unknown {
    return this.#failure
  }

  /** For a request that went wrong: the first thing thrown, else the error for a client that left. */
  get error (): unknown {
    return this.#failure ?? (this.#aborted ??= new Aborted())
  }

  /** Records what was thrown, and returns it. A falsy value would pass for success, so it becomes an error. */
  fail (thrown: unknown, thrower = 'A handler or hook'): unknown {
    const error = thrown || new EmptyThrow(thrower, kindOf(thrown))
    this.#failure ??= error
    this.#mishap ??= 'failed'
    return error
  }

  abort (): void {
    this.#mishap ??= 'aborted'
  }
}
