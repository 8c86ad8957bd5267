import t from 'tap'
import { isConflict, retry } from '../../lib/stock'
import { ABORTED, caught, lock, prepareServer, testLibraries } from './mysql-rules'
import { ON_MARIADB } from './on-mysql'
import { startMariadb } from './start'

t.setTimeout(600_000)
t.test('on MariaDB', async t => {
  const settings = await startMariadb(t)
  const waits = "select 1 from information_schema.global_status where variable_name = 'innodb_row_lock_current_waits' and variable_value > 0"
  const server = await prepareServer(t, settings, waits)
  const { admin, prepareDeadlock, answerOf } = server
  await testLibraries(t, ON_MARIADB, settings, server)

  await t.test("mariadb's batch(), prepare() and queryStream()", async t => {
    const library = await ON_MARIADB['mariadb behind a runner'](t, settings)
    const { db, write } = library
    const LOCK = 'update locks set count = count + 1 where id = ?'
    for (const deadlock of [
      tx => tx.batch(LOCK, [[1], [1]]),
      async tx => (await tx.prepare(LOCK)).execute([1]),
      tx => tx.queryStream('select * from locks where id = 1 for update').toArray()
    ]) {
      const handler = tx => write(tx, 'a').then(() => prepareDeadlock(library, tx)).then(() => caught(deadlock(tx))).then(() => caught(write(tx, 'later')))
      t.strictSame(await answerOf(t, db, handler), ABORTED, String(deadlock))
    }
    const renaming = tx => Promise.all([write(tx, 'a'), write(tx, 'b'), tx.batch('update items set name = ? where name = ?', [['c', 'a'], ['d', 'b']])])
    t.strictSame(await answerOf(t, db, renaming), [200, undefined, ['c', 'd']], 'a batch keeps its place')
  })

  await t.test('a rollback does not pass the statements that wait', async t => {
    const { db } = await ON_MARIADB["mariadb's callbacks behind a runner"](t, settings)
    const handler = tx => {
      for (const name of ['a', 'b', 'c']) tx.query('insert into items values (?)', [name], () => {})
      throw new Error('boom')
    }
    t.strictSame(await answerOf(t, db, handler), [500, undefined, []])
  })

  await t.test('isConflict knows a row that has changed under snapshot isolation, caught or not', async t => {
    await admin.query('set global innodb_snapshot_isolation = on')
    for (const [name, open] of Object.entries(ON_MARIADB)) {
      const { db, write, raw } = await open(t, settings)
      for (const wrap of [promise => promise, caught]) {
        let attempts = 0
        const answer = await answerOf(t, db, async tx => {
          await write(tx, `attempt ${++attempts}`)
          await raw(tx, 'select * from locks')
          if (attempts === 1) await admin.query(lock(1))
          await wrap(raw(tx, lock(1)))
        }, [retry({ on: isConflict, delay: 0 })])
        t.strictSame(answer, [200, undefined, ['attempt 2']], name)
      }
    }
  })
})
