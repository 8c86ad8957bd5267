import type { PrismaClient } from '@prisma/client'
import type { NodePgDatabase } from 'drizzle-orm/node-postgres'
import type { Cluster } from 'ioredis'
import type { Redis as Valkey } from 'iovalkey'
import type { Kysely, Transaction as KyselyTx } from 'kysely'
import type { ClientSession, Connection } from 'mongoose'
import type { Pool, PoolClient } from 'pg'
import type { Sql, TransactionSql } from 'postgres'
import { createClient, createCluster } from 'redis'
import type { Sequelize, Transaction as SequelizeTx } from 'sequelize'
import type { DataSource, EntityManager } from 'typeorm'
import { cache, idempotency, type Transaction, transaction } from '../../../lib/stock/esm.mjs'

// `tsc` fails where a type is not the expected one.

declare function given<Value> (): Value
type Same<One, Other> = 0 extends 1 & One ? false : [One, Other] extends [Other, One] ? true : false
declare function infers<Expected> (): <Tx>(made: Transaction<Tx>) => Same<Tx, Expected>
interface Tables { items: { name: string } }

export const inferred: true[] = [
  infers<PoolClient>()(transaction(given<Pool>())),
  infers<Parameters<Parameters<NodePgDatabase['transaction']>[0]>[0]>()(transaction(given<NodePgDatabase>())),
  infers<KyselyTx<Tables>>()(transaction(given<Kysely<Tables>>())),
  infers<TransactionSql>()(transaction(given<Sql>())),
  infers<Parameters<Parameters<PrismaClient['$transaction']>[0]>[0]>()(transaction(given<PrismaClient>())),
  infers<SequelizeTx>()(transaction(given<Sequelize>())),
  infers<EntityManager>()(transaction(given<DataSource>())),
  infers<ClientSession>()(transaction(given<Connection>()))
]

for (const redis of [given<Cluster>(), given<Valkey>(), createClient(), createCluster({ rootNodes: [] })]) cache({ ttl: 1, redis })
idempotency({ scope: () => 1, transaction: transaction(given<Pool>()) })
