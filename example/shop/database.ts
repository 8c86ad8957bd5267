// Opens the shop's database, and shows each statement to the recorder.

import { type ExecProtocolOptions, PGlite } from '@electric-sql/pglite'
import { idempotencyTableSql, transaction, type Transaction } from 'fastify-interceptors/stock'
import pg from 'pg'
import { recordStatement } from '../recorder'

/** What a pool, PGlite and their transactions have in common. */
export interface Sql {
  query: (text: string, values?: unknown[]) => Promise<{ rows: Array<Record<string, unknown>> }>
}

export interface Database {
  readonly db: Sql
  readonly writing: Transaction<Sql>
  readonly close: () => Promise<void>
}

/** The statements run as one transaction, and its lock lets two copies of the app start at once. */
const SCHEMA = `
  select pg_advisory_xact_lock(1);
  create table if not exists products (name text primary key, position serial, units int check (units >= 0), is_listed boolean not null);
  create table if not exists orders (id serial primary key, customer text not null, product text not null references products);
  create table if not exists payments (id serial primary key, customer text not null);
  insert into products (name, units, is_listed) values ('tea', null, true), ('cake', null, true), ('scones', null, false), ('pie', 0, false) on conflict do nothing;
  ${idempotencyTableSql()}`

const WRITES = { methods: 'POST' }

class RecordingClient extends pg.Client {
  override query (...args: unknown[]): never {
    recordStatement(String(args[0]))
    return super.query(...args as [string]) as never
  }
}

class RecordingPGlite extends PGlite {
  /** In PostgreSQL's protocol, a statement is the text of a Query message, or the second text of a Parse message. */
  override execProtocolStream (message: Uint8Array, options?: ExecProtocolOptions): ReturnType<PGlite['execProtocolStream']> {
    const text = Buffer.from(message.subarray(5)).toString().split('\0')['QP'.indexOf(String.fromCharCode(message[0] ?? 0))]
    if (text !== undefined) recordStatement(text)
    return super.execProtocolStream(message, options)
  }
}

/** PGlite takes seconds to start, so the apps of one process share it. */
let inMemory: Promise<PGlite> | undefined

export async function openDatabase (url: string | undefined, onError: (error: Error) => void): Promise<Database> {
  if (url === undefined) {
    const db = await (inMemory ??= Promise.resolve(new RecordingPGlite()).then(async fresh => fresh.exec(SCHEMA).then(() => fresh)))
    return { db, writing: transaction<Sql>(db, WRITES), close: async () => {} }
  }
  const pool = new pg.Pool({ connectionString: url, Client: RecordingClient }).on('error', onError)
  await pool.query(SCHEMA).catch(async (error: unknown) => {
    await pool.end()
    throw new Error(`The database in DATABASE_URL cannot be used: ${(error as Error).message}`)
  })
  return { db: pool, writing: transaction<Sql>(pool, WRITES), close: () => pool.end() }
}
