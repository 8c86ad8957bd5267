import { sql } from 'kysely'
import t from 'tap'
import { idempotency, transaction } from '../../lib/stock'
import { setUp } from '../helpers/app'
import { ABORTED, caught, lock, prepareServer, testLibraries } from './mysql-rules'
import { ON_MYSQL } from './on-mysql'
import { startMysql } from './start'

t.setTimeout(600_000)
t.test('on MySQL', async t => {
  const settings = await startMysql(t)
  const server = await prepareServer(t, settings, 'select 1 from performance_schema.data_lock_waits')
  const { prepareDeadlock, answerOf } = server
  await testLibraries(t, ON_MYSQL, settings, server)

  await t.test('mysql2', async t => {
    const library = await ON_MYSQL['mysql2 behind a runner'](t, settings)
    const { db, write } = library
    t.strictSame(await answerOf(t, db, async tx => {
      const [locking, insert] = [await tx.prepare(lock(1)), await tx.prepare('insert into items values (?)')]
      await insert.execute(['a']).then(() => prepareDeadlock(library, tx))
      await Promise.all([caught(locking.execute([])), caught(insert.execute(['behind']))])
    }), ABORTED, 'a deadlock in a prepared statement')

    t.strictSame(await answerOf(t, db, async tx => {
      const [row, bytes, date] = [new class Row {}(), Buffer.from('x'), new Date(2001, 1)]
      await Promise.all(['a', 'b', 'c'].map(name => tx.query('insert into items set ?', Object.assign(row, { name }))).concat(
        tx.query('insert into items values (?), (year(?)), (?)', [bytes, date, { toSqlString: () => "'own'" }]), bytes.write('y'), date.setFullYear(2002)
      ))
    }), [200, undefined, ['2001', 'a', 'b', 'c', 'own', 'x']], 'values are read at the call')

    t.strictSame(await answerOf(t, db, async tx => {
      await server.admin.query("select get_lock('slow', 0)")
      // The statement cannot end before its error has arrived.
      const { code } = await caught(tx.query({ sql: "select get_lock('slow', 600)", timeout: 50 }))
      await server.admin.query("select release_lock('slow')").then(() => write(tx, code))
    }), [200, undefined, ['PROTOCOL_SEQUENCE_TIMEOUT']], 'a timeout rejects while its statement still runs')
  })

  await t.test('where a tap does not fit, or a call is not known, the database is asked before the commit', async t => {
    const hiding = (tx, hidden, more) => new Proxy(tx, { get: (target, key) => key === hidden ? more : target[key] })
    const open = name => ON_MYSQL[name](t, settings)
    const [prisma, drizzle, knex, sequelize, plain] = await Promise.all(['Prisma', 'Drizzle', 'Knex', 'Sequelize', 'mysql2 behind a runner'].map(open))
    const forwarding = (tx, ...names) => Object.fromEntries(names.map(name => [name, (...args) => tx[name](...args)]))
    for (const [library, disguise] of [
      [prisma, tx => ({ ...forwarding(tx, '$queryRawUnsafe', '$executeRawUnsafe'), _activeProvider: 'mysql' })],
      [drizzle, tx => ({ ...forwarding(tx, 'select', '$with', 'execute'), constructor: tx.constructor })],
      [knex, tx => ({ ...forwarding(tx, 'raw', 'isCompleted'), client: { dialect: 'mysql', acquireConnection: async () => ({}) } })],
      [{ ...plain, runner: plain.db, raw: (tx, text) => tx.novel(text) }, tx => {
        const query = tx.connection.query.bind(tx.connection)
        return hiding(tx, 'novel', text => new Promise(resolve => query(text, resolve)))
      }],
      [sequelize, tx => Object.assign(tx, { getConnection: () => ({}) })]
    ]) {
      const runner = work => library.runner(tx => work(disguise(tx)))
      t.strictSame(await answerOf(t, runner, tx => library.raw(tx, 'select 1')), [200, undefined, []], String(disguise))
      const [status] = await answerOf(t, runner, tx => prepareDeadlock(library, tx).then(() => caught(library.raw(tx, lock(1)))))
      t.equal(status, 500, String(disguise))
    }
  })

  await t.test('a write after a deadlock in a stream is refused', async t => {
    const [knex, kysely] = [await ON_MYSQL.Knex(t, settings), await ON_MYSQL.Kysely(t, settings)]
    for (const [library, stream] of [
      [knex, tx => tx('locks').where('id', 1).forUpdate().stream().toArray()],
      [kysely, tx => tx.selectFrom('locks').select(sql`1`.as('one')).where('id', '=', 1).forUpdate().stream().next()]
    ]) {
      const handler = tx => prepareDeadlock(library, tx).then(() => caught(stream(tx))).then(() => caught(library.write(tx, 'later')))
      t.strictSame(await answerOf(t, library.db, handler), ABORTED)
    }
  })

  await t.test('a deadlock that an extension of Prisma catches', async t => {
    const library = await ON_MYSQL.Prisma(t, settings)
    const db = library.db.$extends({ query: { $executeRawUnsafe: ({ args, query }) => args[0] === lock(1) ? query(args).catch(() => 0) : query(args) } })
    const handler = async tx => { await prepareDeadlock(library, tx); await library.raw(tx, lock(1)); await library.write(tx, 'later') }
    t.strictSame(await answerOf(t, db, handler), ABORTED)
  })

  await t.test('a deadlock in a stream', async t => {
    const library = await ON_MYSQL.Knex(t, settings)
    const handler = async tx => {
      await prepareDeadlock(library, tx)
      await tx.raw('select * from locks where id = 1 for update').stream().toArray().catch(() => {})
    }
    t.strictSame(await answerOf(t, library.db, handler), ABORTED)
  })

  await t.test('the table of keys is not for MySQL', async t => {
    const writing = transaction((await ON_MYSQL.Knex(t, settings)).db)
    const { app } = await setUp(t, () => [writing, idempotency({ scope: () => 1, transaction: writing })])
    t.match((await app.post('/', () => 'ok').inject({ method: 'POST', url: '/', headers: { 'idempotency-key': 'k' } })).body, /NEEDS_POSTGRES/)
  })
})
