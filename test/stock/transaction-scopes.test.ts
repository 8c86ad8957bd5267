import { Readable, Writable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import t from 'tap'
import { cache, isConflict, retry, transaction } from '../../lib/stock'
import { send, setUp } from '../helpers/app'
import { elsewhere } from '../helpers/elsewhere'
import { onSockets } from '../helpers/sockets'
import { fail, gate, settle } from '../helpers/trace'

// Where the calling code finds its transaction. transaction-rules.ts has what holds for run() with each library.

/** A library whose `tx.transaction(work)` is a savepoint. */
function database (options) {
  const statements = []
  const handleOf = name => ({
    name,
    query (text, callback) { statements.push(text); return callback ? elsewhere(callback) : Promise.resolve() },
    rollback: () => Promise.resolve(),
    transaction: async work => work(handleOf(`${name}/savepoint`))
  })
  const writing = transaction(async (work, request) => {
    await work(handleOf(options?.nameOf?.(request) ?? 'tx')).catch(error => { statements.push('ROLLBACK'); throw error })
    statements.push('COMMIT')
  }, options?.mapping)
  return { writing, statements }
}
const codeOf = error => error.code.replace('FST_INTERCEPTORS_', '')
const post = { method: 'POST', url: '/' }

t.test('tx() throws outside a transaction, and outside() leaves one', async t => {
  const { writing } = database()
  t.throws(writing.tx, { code: 'FST_INTERCEPTORS_NO_TRANSACTION' })
  t.strictSame(await writing.run(() => [writing.tx().name, writing.outside(writing.current)]), ['tx', undefined])
  const other = database().writing
  t.equal(await other.run(() => writing.run(() => writing.outside(() => other.tx().name))), 'tx', "another database's stays")
})

t.test('run() and outside() take a function', async t => {
  const { writing, statements } = database()
  t.throws(() => writing.outside(Promise.resolve()), { code: 'FST_INTERCEPTORS_INVALID_ARGUMENT' })
  t.strictSame(
    [await writing.run(undefined).catch(codeOf), await writing.run(() => 1, 'tenant').catch(codeOf), statements],
    ['INVALID_ARGUMENT', 'INVALID_ARGUMENT', []]
  )
})

t.test("a runner gets run()'s request, and fails where it reads what that lacks", async t => {
  const { writing } = database({ nameOf: request => `${request.host}${request[Symbol.toStringTag] ?? ''}`, mapping: { methods: 'POST' } })
  t.strictSame([await writing.run(({ tx }) => tx.name, { host: 'a' }), await writing.run(() => 'ran').catch(codeOf)], ['a', 'RUN_NEEDS_REQUEST'])
  const { app } = await setUp(t, () => [writing])
  const handler = request => Promise.all([request, { host: 'b' }].map(each => writing.run(({ tx }) => tx.name, each).catch(codeOf)))
  app.get('/', handler).post('/', handler)
  t.strictSame([(await send(app, '/')).json(), (await send(app, post)).json()], [['localhost:80', 'b'], ['localhost:80', 'RUN_OTHER_REQUEST']])
})

t.test('from left-over work, run() is refused', async t => {
  const { writing } = database()
  const later = gate()
  const [leftOver] = await writing.run(() => [later.then(() => writing.run(() => 'ran')).catch(codeOf)])
  later.open()
  t.equal(await leftOver, 'TRANSACTION_ENDED')
})

t.test('run() has the rules of a request', async t => {
  const { writing, statements } = database()
  t.strictSame([await writing.run(({ tx }) => tx.rollback().then(() => 'undone')), statements], ['undone', ['ROLLBACK']])
  t.equal(await transaction(work => work({ select () {}, $with () {}, resultKind: 'sync' })).run(() => 'ran').catch(codeOf), 'TRANSACTION_NOT_AWAITED')

  const events = []
  const twice = transaction(work => work({}).catch(() => work({})))
  t.equal(
    await twice.run(({ afterRollback }) => { afterRollback(() => events.push('undo')); return events.length === 0 ? fail('conflict')() : 'second' }),
    'second'
  )

  const log = { error: (_, message) => events.push(message) }
  await writing.run(({ afterCommit }) => afterCommit(fail('mail')), { log })
  t.strictSame(events, ['undo', 'An afterCommit callback failed'])
})

t.test('a savepoint that was rolled back takes no more work, and its afterCommit does not run', async t => {
  const { writing } = database()
  const events = []
  const later = gate()
  await writing.run(async ({ tx }) => {
    let leftOver
    await tx.transaction(async inner => {
      events.push(writing.tx() === inner && inner.name)
      writing.current().afterCommit(() => events.push('mail'))
      leftOver = later.then(() => Promise.all([inner.query('late'), writing.run(() => 'ran')].map(each => each.catch(codeOf))))
      throw new Error('boom')
    }).catch(later.open)
    events.push(...await leftOver)
    await tx.transaction(inner => {
      writing.current().afterRollback(() => events.push('undone by hand'))
      inner.rollback()
    })
    await tx.transaction(() => writing.run(fail('boom'))).catch(() => {})
    await tx.transaction(() => writing.tx().transaction(() => writing.current().afterCommit(() => events.push('kept'))))
  })
  t.strictSame(events, ['tx/savepoint', 'TRANSACTION_ENDED', 'TRANSACTION_ENDED', 'undone by hand', 'kept'])
})

t.test("a callback of tx.query and the listeners of the request's body stay in the transaction", async t => {
  const { writing, statements } = database()
  const { app } = await setUp(t, () => [retry({ on: error => error.message === 'again', delay: 0 }), writing])
  let runs = 0
  app.addContentTypeParser('*', (_, stream, done) => done(null, stream)).post('/', async ({ body }) => {
    if (++runs === 1) throw new Error('again')
    await pipeline(body, new Writable({ write: (chunk, _, done) => writing.tx().query(String(chunk), () => { writing.tx().query('then'); done() }) }))
    throw new Error('boom')
  })
  const chunks = ['a', 'b', null]
  await send(app, { ...post, body: new Readable({ read () { elsewhere(() => this.push(chunks.shift())) } }), headers: { 'content-type': 'text/csv' } })
  await app.interceptorsCompleted()
  t.strictSame(statements, ['ROLLBACK', 'a', 'then', 'b', 'then', 'ROLLBACK'])
})

t.test('an injected request finds no transaction, so the cache keeps nothing that was not committed', async t => {
  const { writing } = database({ mapping: { methods: 'POST' } })
  const { app } = await setUp(t, () => [writing, cache({ ttl: 60_000 })])
  app.get('/list', () => writing.current() === undefined ? 'committed rows' : 'all rows').get('/other', () => String(writing.current()))
  app.post('/', () => app.inject('/list').then(fail('boom')))
  await send(app, post)
  t.strictSame([(await send(app, '/list')).body, (await writing.run(() => app.inject('/other'))).body], ['committed rows', 'undefined'])
})

onSockets(t, 'a read whose client leaves while it waits for a connection runs no handler, and a write does', async (t, start) => {
  for (const [method, expected] of [['GET', []], ['POST', ['handler']]]) {
    const connection = gate()
    const { app, trace, open } = await start(trace => [trace.spy('a'), transaction(async work => { trace.push('waiting'); await work(await connection) })])
    app.route({ method, url: '/', handler: trace.handler() })
    const client = await open('/', { method })
    await trace.until('waiting').then(client.leave).then(settle)
    connection.open({})
    await trace.until('a.after')
    t.strictSame([trace.events.filter(event => event === 'handler'), trace.endings.a.outcome, app.logs], [expected, 'aborted', []])
  }
})

t.test('a handler that has read a streamed body gets no second attempt', async t => {
  const twice = transaction(work => work({}).catch(() => work({})))
  const parsers = [(_, stream, done) => done(null, stream), (_, stream, done) => done(null), (_, stream, done) => done(null, Readable.toWeb(stream))]
  for (const repeater of [retry({ on: () => true, delay: 0 }), retry({ on: () => true, delay: 0, hook: 'onRequest' }), twice]) {
    for (const parser of parsers) {
      const { app, trace } = await setUp(t, () => [repeater])
      app.addContentTypeParser('text/csv', parser).post('/', async ({ body, raw }) => {
        trace.push(typeof body?.pipe === 'function' || body?.getReader || body === undefined ? String(await Readable.from(body ?? raw).toArray()) : body.text)
        return trace.events.length === 1 ? fail('conflict')() : 'ok'
      })
      const { statusCode } = await send(app, { ...post, body: 'a,b', headers: { 'content-type': 'text/csv' } })
      t.strictSame([statusCode, trace.take().length], [500, 1])
      t.match(JSON.stringify(app.logs), /has read the request's body from a stream/)
      t.strictSame([(await send(app, { ...post, body: { text: 'parsed' } })).body, trace.events], ['ok', ['parsed', 'parsed']])
    }
  }
})

t.test("isConflict looks through each library's wrapping", async t => {
  const conflicts = [
    { code: '40001' }, { cause: { code: '40P01' } }, { parent: { code: 'ER_LOCK_DEADLOCK' } },
    { code: 'P2034' }, { codeName: 'WriteConflict' }
  ]
  const circle = { code: '23505' }
  circle.cause = circle
  t.strictSame([conflicts.every(isConflict), [circle, undefined, '40001', new Error('40001')].some(isConflict)], [true, false])
})

t.test("isConflict knows MariaDB's changed row, and a code that Prisma 6 has only in its message", async t => {
  const message = 'ConnectorError { kind: QueryError(PostgresError { code: "40P01", message: "deadlock detected" }) }'
  const errors = [
    { errno: 1020 },
    { meta: { code: '1020' } },
    { name: 'PrismaClientUnknownRequestError', message },
    { code: 1020, message },
    { name: 'PrismaClientUnknownRequestError' }
  ]
  t.strictSame(errors.map(isConflict), [true, true, true, false, false])
})

t.test('of an unknown library, an entity is handed out as it is, and a query is guarded', async t => {
  class Entity { #name = 'cake'; toJSON () { return this.#name } }
  const query = { toJSON () {}, then: resolve => resolve('ran') }
  const writing = transaction(work => work({ create: () => new Entity(), select: () => query }))
  const [entity, late] = await writing.run(({ tx }) => [tx.create(), tx.select()], { log: { warn () {} } })
  t.strictSame([JSON.stringify(entity), await late.then(String, codeOf)], ['"cake"', 'TRANSACTION_ENDED'])
})

t.test('a handler that ends its transaction twice is refused the second time', async t => {
  const { writing, statements } = database()
  const ends = await writing.run(
    ({ tx }) => Promise.all([tx.query('commit'), tx.query('rollback')].map(each => each.then(() => 'ended', codeOf))),
    { log: { warn () {} } }
  )
  t.strictSame([ends, statements], [['ended', 'TRANSACTION_ENDED'], ['COMMIT']])
})
