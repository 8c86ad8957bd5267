import t from 'tap'
import { transaction } from '../../lib/stock'
import { fail } from '../helpers/trace'

// What `transaction` does with an adapter's findings, on objects in the libraries' shapes. test/servers/ has the real ones.

const quiet = logs => ({ log: { warn () {}, error: (_, message) => logs?.push(message) } })

t.test('once MySQL has ended the transaction, a call is refused and nothing is committed', async t => {
  const sent = []
  const deadlock = new Error('deadlock')
  const connection = { beginTransaction () {}, escapeId () {}, query: async text => { sent.push(text); if (text === 'lock') throw deadlock } }
  const refusals = []
  const run = transaction(work => work(connection)).run(async ({ tx }) => {
    for (const text of ['lock', 'write']) await tx.query(text).catch(error => refusals.push(error.code ?? error.message))
  })
  await t.rejects(run, { code: 'FST_INTERCEPTORS_TRANSACTION_ABORTED', cause: deadlock })
  t.strictSame([refusals, sent.includes('write')], [['deadlock', 'FST_INTERCEPTORS_TRANSACTION_ABORTED'], false])
})

t.test('a runner that rejects after a commit that the library has seen has committed', async t => {
  const logs = []
  const tx = { sequelize: { getDialect: () => 'sqlite', query () {} }, async commit () { this.cleanup(); fail('hook')() }, cleanup () {} }
  const result = await transaction(work => work(tx).then(() => tx.commit())).run(({ afterCommit }) => afterCommit(() => logs.push('afterCommit')) ?? 'ok', quiet(logs))
  t.strictSame([result, logs], ['ok', ['afterCommit', 'A runner or a hook of the library failed after the commit']])
})

t.test('a builder of an ended transaction still gives its text', async t => {
  const tx = { $with () {}, refreshMaterializedView () {}, select: () => ({ toSQL: () => ({ sql: 'select', params: [] }) }) }
  const [builder] = await transaction(work => work(tx)).run(({ tx }) => [tx.select()])
  t.strictSame(builder.toSQL(), { sql: 'select', params: [] })
})

t.test("a builder of Drizzle's is refused where it sends its statement", async t => {
  const session = { prepareQuery: () => ({ execute: async () => 'ran' }) }
  const tx = { session, $with () {}, refreshMaterializedView () {}, select: () => ({ session, execute () { return this.session.prepareQuery().execute() } }) }
  const [inTime, builder] = await transaction(work => work(tx)).run(async ({ tx }) => [await tx.select().execute(), tx.select()], quiet())
  t.strictSame([inTime, await builder.execute().catch(error => error.code)], ['ran', 'FST_INTERCEPTORS_TRANSACTION_ENDED'])
})
