import { setTimeout as sleep } from 'node:timers/promises'
import mysql from 'mysql2/promise'
import { isConflict, retry, transaction } from '../../lib/stock'
import { setUp } from '../helpers/app'
import { testTransaction } from '../stock/transaction-rules'

export const lock = id => `update locks set count = count + 1 where id = ${id}`
export const caught = promise => Promise.resolve(promise).catch(error => error)
export const ABORTED = [500, 'TRANSACTION_ABORTED', []]

/** Makes the tables. `waits` is a query that has a row while a statement waits for a lock. */
export async function prepareServer (t, settings, waits) {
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
    while ((await admin.query(waits))[0].length === 0) await sleep(5)
  }

  async function answerOf (t, db, handler, outer = []) {
    const writing = transaction(db)
    const { app } = await setUp(t, () => [...outer, writing])
    const { statusCode, body } = await app.post('/', async () => { await handler(writing.tx()); return 'ok' }).inject({ method: 'POST', url: '/' })
    await app.interceptorsCompleted()
    return [statusCode, /FST_INTERCEPTORS_(\w+)/.exec(body)?.[1], await rows()]
  }

  return { admin, rows, prepareDeadlock, answerOf }
}

/** What holds for every library on MySQL and on MariaDB. */
export async function testLibraries (t, libraries, settings, { admin, rows, prepareDeadlock, answerOf }) {
  for (const [name, open] of Object.entries(libraries)) {
    await t.test(name, async t => {
      const library = { ...await open(t, settings), rows }
      const { db, write, raw, savepoint } = library
      await t.test('given its object', t => testTransaction(t, library, db))
      if (library.runner) await t.test('given a runner', t => testTransaction(t, library, library.runner))

      for (const [kind, goOn] of Object.entries({
        'and nothing more': tx => caught(raw(tx, lock(1))),
        'and a later write': async tx => { await caught(raw(tx, lock(1))); await caught(write(tx, 'later')) },
        'with a write that was waiting behind it': tx => Promise.all([caught(raw(tx, lock(1))), sleep(0).then(() => caught(write(tx, 'behind')))]),
        'with a write that was sent at once': tx => Promise.all([caught(raw(tx, lock(1))), caught(write(tx, 'behind'))]),
        ...savepoint && {
          'in a savepoint': async tx => { await caught(savepoint(tx, async inner => { await raw(inner, lock(1)) })); await caught(write(tx, 'later')) }
        }
      })) {
        await t.test(`a deadlock that is caught, ${kind}`, async t => {
          t.strictSame(await answerOf(t, db, async tx => { await write(tx, 'a'); await prepareDeadlock(library, tx); await goOn(tx) }), ABORTED)
        })
      }

      await t.test('isConflict knows the deadlock, caught or not, and the next attempt is stored', async t => {
        for (const deadlock of [
          tx => raw(tx, lock(1)),
          tx => caught(raw(tx, lock(1))),
          ...savepoint ? [tx => savepoint(tx, async inner => { await raw(inner, lock(1)) })] : []
        ]) {
          let attempts = 0
          const answer = await answerOf(t, db, async tx => {
            await write(tx, `attempt ${++attempts}`)
            if (attempts === 1) await prepareDeadlock(library, tx).then(() => deadlock(tx))
          }, [retry({ on: isConflict, delay: 0 })])
          t.strictSame(answer, [200, undefined, ['attempt 2']], String(deadlock))
        }
      })

      await t.test('a request that only runs DDL succeeds, though that commits its transaction', async t => {
        await admin.query('create table if not exists scratch (id int)')
        for (const text of ['truncate table scratch', '/* a comment */ drop table scratch']) {
          t.strictSame(
            await answerOf(t, db, async tx => { await write(tx, 'a'); await caught(write(tx, 'a')); await raw(tx, text) }),
            [200, undefined, ['a']],
            text
          )
        }
      })

      await t.test('a duplicate key is no conflict, and afterwards the pool works as before', async t => {
        t.equal(isConflict(await Promise.resolve(write(db, 'a')).then(() => caught(write(db, 'a')))), false)
        await Promise.all(['b', 'c', 'd'].map(async each => { await write(db, each) }))
        t.strictSame(await rows(), ['a', 'b', 'c', 'd'])
      })
    })
  }
}
