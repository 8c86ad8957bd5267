/** Opens once. Its value can be waited for, and read at any time. */
export class Latch<Value = void> {
  value: Value | undefined = undefined
  #isOpen = false
  readonly #waiting: Array<(value: Value) => void> = []

  /** Made only for who asks, as under an `AsyncLocalStorage` each promise costs. */
  get opened (): Promise<Value> {
    return new Promise(resolve => { this.whenOpened(resolve) })
  }

  whenOpened (callback: (value: Value) => void): void {
    if (this.#isOpen) callback(this.value as Value)
    else this.#waiting.push(callback)
  }

  open (value: Value): void {
    this.value = value
    this.#isOpen = true
    for (const callback of this.#waiting.splice(0)) callback(value)
  }
}

export function ignore (): void {}
