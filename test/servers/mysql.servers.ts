import { setTimeout as sleep } from 'node:timers/promises'
import mysql from 'mysql2/promise'
import t from 'tap'
import { idempotency, isConflict, retry, transaction } from '../../lib/stock'
import { setUp } from '../helpers/app'
import { testTransaction } from '../stock/transaction-rules'
import { ON_MYSQL } from './on-mysql'
import { startMysql } from './start'

const lock = id => `update locks set count = count + 1 where id = ${id}`

t.setTimeout(600_000)
t.test('on MySQL', async t => {
  const settings = await startMysql(t)
  const [admin, rival] = await Promise.all([mysql.createConnection(settings), mysql.createConnection(settings)])
  t.teardown(() => Promise.all([admin.end(), rival.end()]))
  await admin.query('create table items (name varchar(50) primary key)')
  await admin.query('create table locks (id int primary key, count int)')
  await admin.query('insert into locks values ?', [Array.from({ length: 50 }, (_, id) => [id, 0])])
  async function rows () {
    const [found] = await admin.query('select name from items order by name')
    await admin.query('delete from items')
    return found.map(row => row.name)
  }

  /** After this, the statement `lock(1)` of `tx` ends in a deadlock. InnoDB picks the transaction that has changed fewer rows. */
  async function prepareDeadlock ({ raw }, tx) {
    await raw(tx, lock(0))
    await rival.query('begin')
    await rival.query('update locks set count = count + 1 where id > 0')
    rival.query(lock(0)).then(() => rival.query('rollback'))
    // The server tells nobody that a statement has begun to wait.
    while ((await admin.query('select 1 from performance_schema.data_lock_waits'))[0].length === 0) await sleep(5)
  }

  async function answerOf (t, db, handler, outer = []) {
    const writing = transaction(db)
    const { app } = await setUp(t, () => [...outer, writing])
    const { statusCode, body } = await app.post('/', async () => { await handler(writing.tx()); return 'ok' }).inject({ method: 'POST', url: '/' })
    await app.interceptorsCompleted()
    return [statusCode, /FST_INTERCEPTORS_(\w+)/.exec(body)?.[1], await rows()]
  }
  const ABORTED = [500, 'TRANSACTION_ABORTED', []]

  for (const [name, open] of Object.entries(ON_MYSQL)) {
    await t.test(name, async t => {
      const library = { ...await open(t, settings), rows }
      const { db, write, raw, savepoint } = library
      const caught = promise => Promise.resolve(promise).catch(error => error)
      await t.test('given its object', t => testTransaction(t, library, db))
      if (library.runner) await t.test('given a runner', t => testTransaction(t, library, library.runner))

      for (const [kind, goOn] of Object.entries({
        'and nothing more': tx => caught(raw(tx, lock(1))),
        'and a later write': async tx => { await caught(raw(tx, lock(1))); await caught(write(tx, 'later')) },
        'with a write that was waiting behind it': tx => Promise.all([caught(raw(tx, lock(1))), sleep(0).then(() => caught(write(tx, 'behind')))]),
        'with a write that was sent at once': tx => Promise.all([caught(raw(tx, lock(1))), caught(write(tx, 'behind'))]),
        ...savepoint && { 'in a savepoint': async tx => { await caught(savepoint(tx, async inner => { await raw(inner, lock(1)) })); await caught(write(tx, 'later')) } }
      })) {
        await t.test(`a deadlock that is caught, ${kind}`, async t => {
          t.strictSame(await answerOf(t, db, async tx => { await write(tx, 'a'); await prepareDeadlock(library, tx); await goOn(tx) }), ABORTED)
        })
      }

      await t.test('isConflict knows the deadlock, caught or not, and the next attempt is stored', async t => {
        for (const deadlock of [tx => raw(tx, lock(1)), tx => caught(raw(tx, lock(1))), ...savepoint ? [tx => savepoint(tx, async inner => { await raw(inner, lock(1)) })] : []]) {
          let attempts = 0
          const answer = await answerOf(t, db, async tx => {
            await write(tx, `attempt ${++attempts}`)
            if (attempts === 1) await prepareDeadlock(library, tx).then(() => deadlock(tx))
          }, [retry({ on: isConflict, delay: 0 })])
          t.strictSame(answer, [200, undefined, ['attempt 2']], String(deadlock))
        }
      })

      await t.test('a duplicate key is no conflict, and afterwards the pool works as before', async t => {
        t.equal(isConflict(await Promise.resolve(write(db, 'a')).then(() => caught(write(db, 'a')))), false)
        await Promise.all(['b', 'c', 'd'].map(async each => { await write(db, each) }))
        t.strictSame(await rows(), ['a', 'b', 'c', 'd'])
      })
    })
  }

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
