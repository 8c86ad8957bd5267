import t from 'tap'
import { transaction } from '../../lib/stock'
import { fail, gate, settle } from '../helpers/trace'

// Drivers and moments that no server here can produce, on objects in the libraries' shapes.

const runOn = (tx, work = () => 'done') => transaction(begin => begin(tx)).run(work)

t.test('a library on a database that has no adapter is sent no statement', async t => {
  const drizzle = { select () {}, $with () {}, execute: fail('a statement') }
  const prisma = { _activeProvider: 'sqlite', $queryRawUnsafe: fail('a statement') }
  for (const tx of [drizzle, { ...drizzle, session: { client: {} } }, prisma]) t.equal(await runOn(tx), 'done')
})

t.test("an error of MongoDB's commit other than an aborted transaction stays as it is", async t => {
  const session = { inTransaction: () => true, transaction: { isStarting: true }, commitTransaction: fail('no primary') }
  await t.rejects(transaction(work => work(session).then(() => session.commitTransaction())).run(() => {}), { message: 'no primary' })
})

t.test('a connection that TypeORM hands over only after the end is left untapped', async t => {
  const [connected, query] = [gate(), async () => []]
  const connection = { beginTransaction () {}, escapeId () {}, query }
  const queryRunner = { query, connection: { options: { type: 'mysql' } }, connect: () => connected.then(() => connection) }
  await t.rejects(runOn({ getRepository () {}, query, queryRunner }, fail('failed')), { message: 'failed' })
  connected.open()
  await settle()
  t.equal(connection.query, query)
})
