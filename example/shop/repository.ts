import type { Database, Sql } from './database'

/** It knows nothing of requests. Its writes go to the caller's transaction, and throw if there is none. */
export class ShopRepository {
  readonly #database: Database

  constructor (database: Database) {
    this.#database = database
  }

  get #tx (): Sql {
    return this.#database.writing.tx()
  }

  async catalog (): Promise<unknown[]> {
    const { rows } = await this.#database.db.query('select name from products where is_listed order by position')
    return rows.map(({ name }) => name)
  }

  /** Says whether the product is listed now. */
  async toggle (product: string): Promise<unknown> {
    const { rows } = await this.#tx.query('update products set is_listed = not is_listed where name = $1 returning is_listed', [product])
    return rows[0]?.is_listed
  }

  /** The second statement fails for a product that has no units left. */
  async order (customer: string, product: string): Promise<void> {
    await this.#tx.query('insert into orders (customer, product) values ($1, $2)', [customer, product])
    await this.#tx.query('update products set units = units - 1 where name = $1', [product])
  }

  /** Gives the receipt's number. */
  async pay (customer: string): Promise<string> {
    const { rows } = await this.#tx.query('insert into payments (customer) values ($1) returning id', [customer])
    return String(rows[0]?.id)
  }

  /** Fails as the loser of a deadlock does. */
  async deadlock (): Promise<void> {
    await this.#tx.query('do $$ begin raise deadlock_detected; end $$')
  }
}
