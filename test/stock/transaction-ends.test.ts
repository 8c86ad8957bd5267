import { PGlite } from '@electric-sql/pglite'
import t from 'tap'
import { stateOf } from '../../lib'
import { retry, timeLimit, transaction } from '../../lib/stock'
import { send, setUp } from '../helpers/app'
import { rawRequest } from '../helpers/clients'
import { fail, gate, settle } from '../helpers/trace'
import { has } from '../helpers/versions'

// Against a client that records its statements. test/servers/ has the same on PostgreSQL.

const ENDED = 'FST_INTERCEPTORS_TRANSACTION_ENDED'

async function serve (t, handler, { outer = [], commit, route = {}, wrap = run => run, ...options } = {}) {
  const statements = []
  class Client {
    #log = statements
    limits = Object.freeze({ read: () => 'frozen' })
    async query (text, callback) { this.#log.push(text); callback?.(text === 'bad' ? new Error('bad') : null); return [] }
    table (name) { return { insert: () => ({ then: (...listeners) => this.query(name).then(...listeners) }) } }
    isSame (one, other) { return one === other }
    rowSync () { return { id: 1 } }
    transaction (work) { return work(new Client()) }
    async save (step) { await step; await this.query('saved') }
  }
  const run = async work => {
    statements.push('BEGIN')
    await work(new Client()).catch(error => { statements.push('ROLLBACK'); throw error })
    await commit?.()
    statements.push('COMMIT')
  }
  const writing = transaction(wrap(run))
  const { app } = await setUp(t, () => [...outer, writing], options)
  app.get('/', route, (request, reply) => handler(stateOf(writing, request), reply))
  return { app, statements, ended: () => app.interceptorsCompleted().then(() => statements.join(' ')) }
}

t.test('a doomed transaction stays open until its handler has ended, and its reply does not wait', async t => {
  for (const [outer, doom, status] of [
    [[], reply => reply.code(422).send(), 422],
    [[], reply => reply.send(new Error('boom')), 500],
    [[timeLimit(5)], () => {}, 503]
  ]) {
    const answered = gate()
    const { app, ended } = await serve(t, async ({ tx }, reply) => { doom(reply); await answered.then(settle); await tx.query('late') }, { outer })
    t.equal((await app.inject('/')).statusCode, status)
    answered.open()
    t.equal(await ended(), 'BEGIN late ROLLBACK')
  }
})

t.test('the transaction of a handler that never ends is rolled back at completionTimeout', async t => {
  const { app, ended } = await serve(t, () => gate(), {
    outer: [timeLimit(5)],
    completionTimeout: 20,
    wrap: run => work => run(work).catch(fail('no connection'))
  })
  t.strictSame([(await app.inject('/')).statusCode, await ended(), app.logs.at(-1).msg], [503, 'BEGIN ROLLBACK', 'A rollback failed'])
})

t.test('once it has ended, state.tx and all that was made from it refuse calls, and throw nothing', async t => {
  let kept
  const { app, ended } = await serve(t, async ({ tx }) => {
    tx.note = tx
    await tx.query('in time', () => {})
    await tx.query('bad', error => t.equal(error.message, 'bad'))
    t.ok(tx.isSame(fail, fail), 'a listener or an entity class is passed as it is')
    kept = { tx, builder: tx.table('a').insert(), bound: tx.query.bind(tx), inner: await tx.transaction(async inner => inner), row: tx.rowSync() }
    return [tx.note === tx, tx.constructor.name, tx.limits.read()]
  })
  t.strictSame((await app.inject('/')).json(), [true, 'Client', 'frozen'])
  const { tx, builder, bound, inner, row } = kept
  for (const late of [tx.query('late'), tx.table('b').insert(), builder, bound('late'), inner.query('late')]) {
    await t.rejects(Promise.resolve(late), { code: ENDED })
  }
  t.strictSame([(await new Promise(resolve => tx.query('late', resolve))).code, JSON.stringify([tx.rowSync(), row])], [ENDED, '[{},{"id":1}]'])
  t.equal(await ended(), 'BEGIN in time bad COMMIT')
})

t.test('a call that is under way ends inside the transaction', async t => {
  const { app, ended } = await serve(t, async ({ tx }) => { await Promise.all([tx.save(settle()), Promise.reject(new Error('boom'))]) })
  t.strictSame([(await app.inject('/')).statusCode, await ended()], [500, 'BEGIN saved ROLLBACK'])
})

t.test('a time limit that passes before the commit has begun keeps it from beginning', async t => {
  const step = gate()
  const { app, ended } = await serve(t, ({ tx }) => tx.save(step) && 'ok', { outer: [timeLimit(5)] })
  t.equal((await app.inject('/')).statusCode, 503)
  step.open()
  t.equal(await ended(), 'BEGIN saved ROLLBACK')
})

t.test('a commit that has begun decides the answer', async t => {
  // Timers fire in order, so this one comes after the limit's.
  const outlast = () => new Promise(resolve => setTimeout(resolve, 120))
  for (const limit of [{ outer: [timeLimit(100)] }, ...has.handlerTimeout ? [{ route: { handlerTimeout: 100 } }] : []]) {
    for (const [options, status] of [
      [{ commit: outlast }, 200],
      [{ commit: () => outlast().then(fail('commit')) }, 500],
      [{ before: app => { app.addHook('onSend', outlast) } }, 200]
    ]) {
      const { app } = await serve(t, () => 'ok', { ...limit, ...options })
      t.equal((await rawRequest(app, '/')).status, status)
    }
  }
})

t.test('afterCommit runs after a commit alone, in order, and a failure of it is logged', async t => {
  const swallowing = run => work => run(work).catch(() => {})
  for (const [status, options, expected] of [
    [200, {}, 'COMMIT first second late'],
    [422, {}, 'ROLLBACK'],
    [422, { wrap: swallowing }, 'ROLLBACK'],
    [200, { commit: fail('commit') }, '']
  ]) {
    const { app, statements, ended } = await serve(t, async ({ afterCommit }, reply) => {
      afterCommit(() => settle().then(() => statements.push('first')))
      afterCommit(fail('no mail'))
      afterCommit(() => statements.push('second'))
      t.throws(() => afterCommit('mail'), TypeError)
      await reply.code(status).send()
      afterCommit(() => statements.push('late'))
    }, options)
    await app.inject('/')
    t.strictSame([await ended(), app.logs.some(log => log.err?.message === 'no mail')], [`BEGIN ${expected}`.trim(), expected.includes('first')])
  }
})

t.test('a runner that calls work again, and a retry further out, give each attempt a transaction', async t => {
  for (const options of [{ wrap: run => work => run(work).catch(() => run(work)) }, { outer: [retry({ on: () => true, delay: 0 })] }]) {
    let attempts = 0
    const { app, ended } = await serve(t, async ({ tx }) => { await tx.query(++attempts); return attempts === 1 ? new Error('40001') : 'ok' }, options)
    t.strictSame([(await app.inject('/')).body, await ended()], ['ok', 'BEGIN 1 ROLLBACK BEGIN 2 COMMIT'])
  }
})

t.test('the runner gets the request, and a request that matches no route takes no connection', async t => {
  const tenants = []
  const { app, ended } = await serve(t, () => 'ok', { wrap: run => (work, request) => tenants.push(request.query.tenant) && run(work) })
  await Promise.all([app.inject('/?tenant=a'), app.inject({ method: 'POST', url: '/missing' })])
  t.strictSame([tenants, await ended()], [['a'], 'BEGIN COMMIT'])
})

t.test('a failed statement that the handler catches is no success on PostgreSQL, unless a savepoint undoes it', async t => {
  const db = new PGlite()
  t.teardown(() => db.close())
  const writing = transaction(db)
  const { app } = await setUp(t, () => [writing])
  app.get('/', async request => {
    const { tx } = stateOf(writing, request)
    await tx.query('savepoint s')
    await tx.query('select 1 / 0').catch(() => request.query.mend && tx.query('rollback to savepoint s'))
    return 'ok'
  })
  t.strictSame([(await send(app, '/')).json().code, (await send(app, '/?mend=1')).body], ['FST_INTERCEPTORS_TRANSACTION_ABORTED', 'ok'])
})

t.test('afterRollback runs after a failed commit, and a late setRollbackOnly() is logged', async t => {
  const { app, statements, ended } = await serve(t, async ({ afterRollback, setRollbackOnly }, reply) => {
    afterRollback(() => statements.push('undo'))
    await reply.send('ok')
    setRollbackOnly()
  }, { commit: fail('commit') })
  t.strictSame([(await app.inject('/')).statusCode, await ended()], [500, 'BEGIN undo'])
  t.match(app.logs.at(-1).msg, /after the commit had begun/)
})

t.test('a runner that does not wait for its work is an error, and the handler writes nothing outside it', async t => {
  for (const [wrap, expected] of [
    [() => work => { work({}) }, ''],
    [() => work => { work({}); throw new Error('no promises') }, ''],
    [run => work => Promise.race([run(work), settle()]), 'BEGIN ROLLBACK']
  ]) {
    const answered = gate()
    const { app, ended } = await serve(t, ({ tx }) => answered.then(() => tx.query('late')), { wrap })
    t.equal((await app.inject('/')).json().code, 'FST_INTERCEPTORS_TRANSACTION_NOT_AWAITED')
    answered.open()
    t.equal(await settle().then(ended), expected)
  }
})

t.test('COMMIT and ROLLBACK as statements end the transaction through its runner', async t => {
  for (const [end, expected] of [
    [tx => tx.query({ text: ' commit work; ' }), 'COMMIT'], [tx => tx.query`ROLLBACK`, 'ROLLBACK'],
    [tx => new Promise(resolve => tx.query('end', resolve)), 'COMMIT'],
    [tx => tx.query('rollback to savepoint a'), 'rollback to savepoint a COMMIT']
  ]) {
    const { app, ended } = await serve(t, ({ tx }) => end(tx).then(() => 'ok'))
    t.strictSame([(await app.inject('/')).body, await ended()], ['ok', `BEGIN ${expected}`])
  }
  const { app } = await serve(t, ({ tx }, reply) => { tx.query('commit', error => reply.code(409).send(error.message)) }, { commit: fail('conflict') })
  t.match(await app.inject('/'), { statusCode: 409, body: 'conflict' }, 'the handler may answer a failure of it')
})

t.test('an unknown library on PostgreSQL is asked whether it can commit once a statement has failed', async t => {
  const db = new PGlite()
  t.teardown(() => db.close())
  const writing = transaction(work => db.transaction(tx => work({ execute: text => tx.query(text) })).catch(() => {}))
  const { app } = await setUp(t, () => [writing])
  app.get('/', async ({ query }) => {
    const { tx } = writing.current()
    await tx.execute('savepoint s')
    return tx.execute('select 1 / 0').catch(() => query.mend && tx.execute('rollback to savepoint s')).then(() => 'ok')
  })
  t.strictSame([(await send(app, '/')).json().code, (await send(app, '/?mend=1')).body], ['FST_INTERCEPTORS_TRANSACTION_ABORTED', 'ok'])
})

t.test('current() is the transaction inside it, and nothing in what comes after it', async t => {
  const [orders, audit] = ['orders', 'audit'].map(name => transaction(work => work({ name })))
  const seen = {}
  const note = place => { seen[place] = [orders, audit].map(each => each.current()?.tx.name).join() }
  const noting = side => Object.fromEntries(['postHandle', 'beforeSend', 'afterCompletion'].map(name => [name, () => note(`${side} ${name}`)]))
  const { app } = await setUp(t, () => [noting('outer'), orders, audit, noting('inner')])
  for (const hook of ['onSend', 'onResponse']) app.addHook(hook, async () => note(hook))
  app.setErrorHandler(async () => note('error handler') ?? 'sorry').get('/', ({ query }) => note('handler') ?? (query.fail ? fail('boom')() : 'ok'))
  await send(app, '/').then(() => send(app, '/?fail=1'))
  t.strictSame(Object.entries(seen).filter(([, names]) => names !== ','), [['handler', 'orders,audit'], ['inner postHandle', 'orders,audit']])
  t.equal(Object.keys(seen).length, 10)
})

t.test("retry repeats nothing that was committed, and its delay gets the attempt's error", async t => {
  const delays = []
  let attempts = 0
  const outer = [retry({ on: () => true, delay: (attempt, error) => delays.push([attempt, error.message]) && 0 }), { postHandle: fail('after the commit') }]
  const { app, ended } = await serve(t, ({ tx }) => tx.query(++attempts).then(() => attempts === 1 ? fail('conflict')() : 'ok'), { outer })
  t.strictSame([(await app.inject('/')).statusCode, await ended(), delays], [500, 'BEGIN 1 ROLLBACK BEGIN 2 COMMIT', [[1, 'conflict']]])
  t.match(app.logs[0].msg, /was committed/)
})

t.test('a retry begins its attempt once the one whose handler ran on has been rolled back', async t => {
  let runs = 0
  const handler = async ({ tx }, reply) => {
    if (++runs > 1) return tx.transaction(inner => inner.query('second'))
    reply.send(new Error('conflict'))
    await settle().then(() => tx.query('first'))
  }
  const { app, ended } = await serve(t, handler, { outer: [retry({ on: () => true, delay: 0 })] })
  t.strictSame([(await app.inject('/')).statusCode, await ended()], [200, 'BEGIN first ROLLBACK BEGIN second COMMIT'])
})

t.test('a runner that calls work again and does not wait for it runs no second handler', async t => {
  let runs = 0
  const wrap = run => work => run(work).catch(() => { run(work).catch(() => {}) })
  const { app } = await serve(t, () => fail(`attempt ${++runs}`)(), { wrap })
  t.strictSame([(await send(app, '/')).statusCode, runs], [500, 1])
})

t.test('a session, which statements are only given, shows its own failure and end', async t => {
  const aborted = Object.assign(new Error('no such transaction'), { code: 251 })
  for (const [findOne, act, expected] of [
    [() => Promise.reject(aborted), () => {}, { code: 'FST_INTERCEPTORS_TRANSACTION_ABORTED' }],
    [
      async () => null,
      tx => tx.commitTransaction().then(() => tx.commitTransaction()).catch(({ code }) => code),
      { late: ENDED, hasEnded: true, isClient: true }
    ]
  ]) {
    const client = { db: () => ({ collection: () => ({ findOne }) }) }
    const writing = transaction(work => work({ client, hasEnded: false, commitTransaction () {}, inTransaction () {} }))
    const { app } = await setUp(t, () => [writing])
    app.get('/', async () => {
      const { tx } = writing.current()
      return { isClient: tx.client === client, late: await act(tx), hasEnded: tx.hasEnded }
    })
    t.match((await app.inject('/')).json(), expected)
  }
})
