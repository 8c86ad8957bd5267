import { eq } from 'drizzle-orm'
import { drizzle, type NodePgDatabase } from 'drizzle-orm/node-postgres'
import { integer, pgTable, serial, text } from 'drizzle-orm/pg-core'
import pg from 'pg'
import { postgresUrl } from './databases.js'
import { respond } from './work.js'

// The work that a contender does inside its transaction.

export const TABLES = `
  create table orders (id serial primary key, item text, state integer);
  create table payments (id serial primary key, amount integer);
  create table keys_by_hand (id text primary key, fingerprint text, response text)`

const orders = pgTable('orders', { id: serial().primaryKey(), item: text(), state: integer() })

export type Statements = Pick<NodePgDatabase, 'insert' | 'select' | 'update'>

export const newPool = (): pg.Pool => new pg.Pool({ connectionString: postgresUrl() })
export const newDrizzle = (): NodePgDatabase => drizzle(newPool())

export async function placeOrder (tx: () => Statements): Promise<object> {
  const [{ id }] = await tx().insert(orders).values({ item: 'cake', state: 0 }).returning({ id: orders.id }) as [{ id: number }]
  await tx().select().from(orders).where(eq(orders.id, id))
  await tx().update(orders).set({ state: 1 }).where(eq(orders.id, id))
  return respond(String(id))
}

export async function pay (tx: pg.PoolClient): Promise<object> {
  const { rows } = await tx.query<{ id: number }>('insert into payments (amount) values ($1) returning id', [100])
  return respond(String(rows[0]?.id))
}
