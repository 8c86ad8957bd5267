import { stateOf } from '../../lib'
import { retry, transaction } from '../../lib/stock'
import { setUp } from '../helpers/app'
import { fail, gate, settle } from '../helpers/trace'

/** What holds for every library. test/servers/libraries.ts says what one has to give. `source` is its object, or a runner. */
export async function testTransaction (t, library, source) {
  const { db, write, rows, savepoint, commit, rollback, refusal = /had ended/, goesOnAfterFailure, followsSavepoints = true } = library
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
  const ABORTED = [500, 'TRANSACTION_ABORTED', '', 'afterRollback']
  const AFTER_FAILURE = goesOnAfterFailure ? COMMITTED : ABORTED

  await expect('a success is committed', async (save, state, reply, writing) => { await save('a'); return writing.current() === state && 'ok' }, COMMITTED)
  await expect('a throw is rolled back', save => save('a').then(fail('boom')), [500, '{"', '', 'afterRollback'])
  await expect('a refusal is rolled back', async (save, _, reply) => { await save('a'); return reply.code(422).send('no') }, [422, 'no', '', 'afterRollback'])
  await expect(
    'setRollbackOnly() leaves the response alone',
    async (save, state) => { await save('a'); state.setRollbackOnly(); return 'ok' },
    [200, 'ok', '', 'afterRollback']
  )
  await expect(
    'a failed statement that the handler catches is no success, unless the database goes on',
    save => save('a').then(() => save('a')).catch(() => 'ok'),
    AFTER_FAILURE
  )
  await expect('twice in a chain, it is one transaction', save => save('a').then(() => 'ok'), COMMITTED, writing =>
    [writing, writing, { interceptor: writing, hook: 'handler' }])
  if (savepoint) {
    await expect(
      'a savepoint undoes a failure',
      async (save, { tx }) => { await save('a'); return savepoint(tx, async inner => { await write(inner, 'a') }).catch(() => 'ok') },
      COMMITTED
    )
  }

  const endingBy = (end, last) => async (save, { tx }) => {
    await save('a')
    await end(tx)
    return save('late').then(() => 'not refused', last)
  }
  if (rollback) await expect("the library's own rollback", endingBy(rollback, () => 'ok'), [200, 'ok', '', 'afterRollback'])
  if (commit) await expect("the library's own commit stands against a later throw", endingBy(commit, fail('boom')), [500, '{"', 'a', 'afterCommit'])
  if (commit) {
    await expect(
      'and fails after a failed statement',
      (save, { tx }) => save('a').then(() => save('a')).catch(async () => commit(tx)).then(() => 'ok', () => 'ok'),
      AFTER_FAILURE
    )
  }

  const joining = (save, writing, work) => writing.run(async () => { await save('a'); await work?.() })
  await expect(
    'run() joins the request',
    (save, state, _, writing) => joining(save, writing).then(() => writing.run(each => each === state && 'ok')),
    COMMITTED
  )
  await expect('and is rolled back with it', (save, _, __, writing) => joining(save, writing).then(fail('boom')), [500, '{"', '', 'afterRollback'])
  await expect('half of a run that failed is not committed', (save, _, __, writing) => joining(save, writing, fail('boom')).catch(() => 'ok'), ABORTED)
  await expect('nor half of one that was not awaited', async (save, _, __, writing) => {
    const saved = gate()
    joining(save, writing, () => saved.open() ?? gate())
    return saved.then(() => 'ok')
  }, [500, 'RUN_NOT_AWAITED', '', 'afterRollback'])
  // PGlite has one connection.
  if (library.connections !== 1) {
    await expect('a run outside stands whatever the request does', async (save, _, __, writing) => {
      await save('a')
      await writing.outside(() => writing.run(() => save('audit'))).then(fail('boom'))
    }, [500, '{"', 'audit', 'afterRollback'])
  }

  await t.test('run() without a request commits or rolls back, waits for its callbacks, and gives the result', async t => {
    const writing = transaction(source)
    const events = []
    const job = (name, end) => writing.run(async ({ afterCommit, afterRollback }) => {
      afterCommit(() => settle().then(() => events.push(`${name} committed`)))
      afterRollback(() => settle().then(() => events.push(`${name} rolled back`)))
      await write(writing.tx(), name)
      return end()
    }).catch(error => error.code ?? error.message)
    t.strictSame([await job('a', () => 7), await job('b', fail('boom')), await job('c', () => writing.current().setRollbackOnly() ?? 8)], [7, 'boom', 8])
    t.strictSame([events, await rows()], [['a committed', 'b rolled back', 'c rolled back'], ['a']])
    const caught = await job('d', () => Promise.resolve(write(writing.tx(), 'd')).catch(() => 9))
    t.strictSame([caught, await rows()], goesOnAfterFailure ? [9, ['d']] : ['FST_INTERCEPTORS_TRANSACTION_ABORTED', []])
  })

  if (savepoint && followsSavepoints) await testSavepoints(t, library, source)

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

async function testSavepoints (t, { write, rows, savepoint }, source) {
  const writing = transaction(source)
  const events = []
  /** As a repository would do it, which knows nothing of its caller. */
  const step = (name, more) => savepoint(writing.tx(), async () => {
    writing.current().afterCommit(() => events.push(`+${name}`))
    writing.current().afterRollback(() => events.push(`-${name}`))
    await write(writing.tx(), name)
    await more?.()
  }).catch(error => { if (error.message !== 'boom') throw error })
  const result = work => writing.run(work).then(async () => [(await rows()).join(' '), events.splice(0).sort().join(' ')])

  await t.test('tx() and the callbacks follow a savepoint, at any depth', async t => {
    t.strictSame(await result(() => step('a', () => step('b', () => step('c', fail('boom'))))), ['a b', '+a +b -c'])
    t.strictSame(await result(() => step('a', () => step('b').then(fail('boom'))).then(() => step('c'))), ['c', '+c -a -b'])
  })

  await t.test('savepoints that start at once take turns', async t => {
    t.strictSame(
      await result(() => Promise.all([step('a', () => settle().then(fail('boom'))), step('b'), step('c', () => step('d'))])),
      ['b c d', '+b +c +d -a']
    )
  })

  await t.test('a savepoint undoes a joined run that has failed', async t => {
    t.strictSame(await result(() => step('a', () => writing.run(fail('boom'))).then(() => step('b'))), ['b', '+b -a'])
  })
}
