import { PGlite } from '@electric-sql/pglite'
import knexOf from 'knex'
import ClientPgLite from 'knex-pglite'
import t from 'tap'
import { shortCircuit, stateOf } from '../../lib'
import { transaction } from '../../lib/stock'
import { bothWays, send, setUp } from '../helpers/app'
import { fail } from '../helpers/trace'

t.test('on PostgreSQL', async t => {
  const db = new PGlite()
  const knex = knexOf({ client: ClientPgLite, dialect: 'postgres', connection: () => ({ pglite: db }) })
  t.teardown(() => knex.destroy().then(() => db.closed || db.close()))
  await db.exec('create table items (name text unique deferrable initially deferred)')
  const LIBRARIES = {
    PGlite: [work => db.transaction(work), tx => tx.query("insert into items values ('a')")],
    Knex: [work => knex.transaction(work), tx => tx('items').insert({ name: 'a' })]
  }

  for (const [library, [run, insert]] of Object.entries(LIBRARIES)) {
    bothWays(t, library, async (t, awaited) => {
      const tx = transaction(run)
      const write = request => insert(stateOf(tx, request).tx)
      const VERDICTS = {
        redirected: reply => reply.redirect('/login'),
        'stopped-with-200': reply => reply.send('stop'),
        forbidden: () => false,
        cached: () => shortCircuit('hit')
      }
      const guard = { preHandle: async (request, reply) => await write(request) && (VERDICTS[request.params.act]?.(reply) ?? true) }
      const { app } = await setUp(
        t,
        () => [{ resolveException: request => request.params.act === 'resolved' ? 'fallback' : undefined }, tx, guard],
        { awaited }
      )
      app.addHook('onSend', async () => { t.equal(db.isInTransaction() && !Object.keys(VERDICTS).includes(current), false) })
      const ACTS = {
        ok: () => 'ok',
        moved: (_, reply) => reply.redirect('/next'),
        invalid: (_, reply) => reply.code(422).header('x-why', 'name').send({ field: 'name' }),
        response: () => new Response('down', { status: 503 }),
        thrown: fail('boom'),
        resolved: fail('boom'),
        duplicate: request => write(request).then(() => 'ok')
      }
      app.post('/:act', async (request, reply) => ACTS[request.params.act](request, reply))

      let current
      for (const [act, status, body, rows] of [
        ['ok', 200, /^ok$/, 1], ['moved', 302, /^$/, 1], ['cached', 200, /^hit$/, 1],
        ['invalid', 422, /^{"field":"name"}$/, 0], ['response', 503, /^down$/, 0], ['thrown', 500, /boom/, 0], ['resolved', 200, /^fallback$/, 0],
        ['duplicate', 500, /duplicate key/, 0], ['redirected', 302, /^$/, 0], ['stopped-with-200', 200, /^stop$/, 0], ['forbidden', 403, /Forbidden/, 0]
      ]) {
        current = act
        const response = await send(app, { method: 'POST', url: `/${act}` })
        // It waits for the one connection, and so for the transaction's end.
        const deleted = await knex('items').delete().returning('name')
        t.match([response.statusCode, response.body, deleted.length], [status, body, rows], act)
      }
      t.strictSame(app.logs.filter(log => /rollback|around/.test(log.msg)), [])
    })
  }
})

t.test('a refusal goes out as it was, also when its rollback fails', async t => {
  const { app } = await setUp(t, () => [transaction(work => work({}).catch(fail('no connection')))])
  app.get('/', (_, reply) => reply.code(422).send('invalid'))
  t.match(await send(app, '/'), { statusCode: 422, body: 'invalid' })
  t.match(app.logs, [{ msg: 'A rollback failed', err: { message: 'no connection' } }])
})
