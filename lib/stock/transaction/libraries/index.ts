// Finds the library of a database, or of a transaction that a runner has begun.

import { drizzle } from './drizzle'
import { knex } from './knex'
import { kysely } from './kysely'
import { type Dialect, type Runner, withMethods } from './library'
import { mongoose } from './mongoose'
import { mysql } from './mysql'
import { nodePostgres } from './node-postgres'
import { pglite } from './pglite'
import { postgresJs } from './postgres-js'
import { prisma } from './prisma'
import { prisma8 } from './prisma-8'
import { sequelize } from './sequelize'
import { typeorm } from './typeorm'

const LIBRARIES = [
  nodePostgres, pglite, knex, drizzle, kysely, postgresJs, prisma, prisma8, sequelize, typeorm, mongoose, mysql
]

export function sharedConnectionOf (dbOrTx: unknown): object | undefined {
  return LIBRARIES.map(library => library.sharedConnectionOf?.(Object(dbOrTx) as object)).find(Boolean)
}

export function runnerOf (db: unknown): Runner | undefined {
  const plain = withMethods<{ transaction: Runner }>(db, 'transaction')
  return (
    LIBRARIES.map(library => library.runnerOf?.(Object(db) as object)).find(Boolean) ??
    (plain && (work => plain.transaction(work)))
  )
}

/** `undefined` for an unknown library. */
export function dialectOf (tx: unknown): Dialect | undefined {
  for (const library of LIBRARIES) {
    const dialect = library.dialectOf(Object(tx) as object)
    if (dialect !== undefined) return dialect
  }
  return undefined
}
