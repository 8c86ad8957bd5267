import { stateOf } from '../../lib'
import { retry, transaction } from '../../lib/stock'
import { setUp } from '../helpers/app'
import { fail, gate, settle } from '../helpers/trace'

/** What holds for every library. test/servers/libraries.ts says what one has to give. `source` is its object, or a runner. */
export async function testTransaction (t, { db, write, rows, savepoint, commit, rollback, refusal = /had ended/ }, source) {
  /** The handler gets a repository's `save`, and the state. `result()` sends a request, and gives all that came of it. */
  async function serve (t, handler, chainOf = writing => [writing]) {
    const writing = transaction(source)
    const { app, trace } = await setUp(t, () => chainOf(writing))
    const save = async name => { await write(writing.current()?.tx ?? db, name) }
    app.get('/', (request, reply) => {
      const state = stateOf(writing, request)
      state.afterCommit(() => trace.push(`afterCommit${writing.current() ?? ''}`))
      state.afterRollback(() => trace.push(`afterRollback${writing.current() ?? ''}`))
      return handler(save, state, reply, writing)
    })
    const result = async () => {
      const { statusCode, body } = await app.inject('/')
      await app.interceptorsCompleted()
      return [statusCode, /FST_INTERCEPTORS_(\w+)/.exec(body)?.[1] ?? body.slice(0, 2), (await rows()).join(), trace.take().join()]
    }
    return { app, result }
  }
  const expect = (name, handler, expected, chainOf) => t.test(name, async t => {
    const { app, result } = await serve(t, handler, chainOf)
    t.strictSame(await result(), expected)
    t.strictSame(app.logs.filter(log => /rollback failed/.test(log.msg)), [])
  })
  const COMMITTED = [200, 'ok', 'a', 'afterCommit']

  await expect('a success is committed', async (save, state, reply, writing) => { await save('a'); return writing.current() === state && 'ok' }, COMMITTED)
  await expect('a throw is rolled back', save => save('a').then(fail('boom')), [500, '{"', '', 'afterRollback'])
  await expect('a refusal is rolled back', async (save, _, reply) => { await save('a'); return reply.code(422).send('no') }, [422, 'no', '', 'afterRollback'])
  await expect('setRollbackOnly() leaves the response alone', async (save, state) => { await save('a'); state.setRollbackOnly(); return 'ok' }, [200, 'ok', '', 'afterRollback'])
  await expect('a failed statement that the handler catches is no success', save => save('a').then(() => save('a')).catch(() => 'ok'), [500, 'TRANSACTION_ABORTED', '', 'afterRollback'])
  await expect('twice in a chain, it is one transaction', save => save('a').then(() => 'ok'), COMMITTED, writing => [writing, writing, { interceptor: writing, hook: 'handler' }])
  if (savepoint) await expect('a savepoint undoes a failure', async (save, { tx }) => { await save('a'); return savepoint(tx, async inner => { await write(inner, 'a') }).catch(() => 'ok') }, COMMITTED)

  const endingBy = (end, last) => async (save, { tx }) => {
    await save('a')
    await end(tx)
    return save('late').then(() => 'not refused', last)
  }
  if (rollback) await expect("the library's own rollback", endingBy(rollback, () => 'ok'), [200, 'ok', '', 'afterRollback'])
  if (commit) await expect("the library's own commit stands against a later throw", endingBy(commit, fail('boom')), [500, '{"', 'a', 'afterCommit'])
  if (commit) await expect('and fails after a failed statement', (save, { tx }) => save('a').then(() => save('a')).catch(async () => commit(tx)).catch(() => 'ok'), [500, 'TRANSACTION_ABORTED', '', 'afterRollback'])

  await t.test('work that is left over is refused, and reaches neither the pool nor the next attempt', async t => {
    const [second, answered] = [gate(), gate()]
    const leftovers = []
    const { result } = await serve(t, async save => {
      const isFirst = leftovers.length === 0
      leftovers.push((isFirst ? second : answered).then(() => save('late')).then(() => 'not refused', error => String(error.cause ?? error)))
      await save(isFirst ? 'first' : 'a')
      if (isFirst) throw new Error('conflict')
      second.open()
      return leftovers[0].then(() => 'ok')
    }, writing => [retry({ on: () => true, delay: 0 }), writing])
    t.strictSame(await result(), [200, 'ok', 'a', 'afterRollback,afterCommit'])
    await settle().then(answered.open)
    t.match(await Promise.all(leftovers), [refusal, refusal])
    t.strictSame(await rows(), [])
  })

  await t.test('a retry inside the transaction repeats only an attempt that has not used it', async t => {
    const writing = transaction(source)
    const { app } = await setUp(t, () => [writing, retry({ on: () => true, delay: 0 })])
    let attempts = 0
    app.get('/', async () => {
      if (++attempts > 1) await write(writing.current().tx, `attempt ${attempts}`)
      if (attempts < 3) throw new Error('conflict')
    })
    t.strictSame([(await app.inject('/')).statusCode, attempts, await rows()], [500, 2, []])
    t.match(app.logs[0].msg, /List retry first/)
  })
}
