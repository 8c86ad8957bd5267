import fastifyPostgres from '@fastify/postgres'
import { drizzle } from 'drizzle-orm/node-postgres'
import { pgTable, text } from 'drizzle-orm/pg-core'
import knexOf from 'knex'
import pg from 'pg'
import t from 'tap'
import { signalOf, stateOf } from '../../lib'
import { retry, timeLimit, transaction } from '../../lib/stock'
import { newApp, setUp } from '../helpers/app'
import { rawRequest } from '../helpers/clients'
import { fail, gate, settle } from '../helpers/trace'
import { connectAdmin, startPostgres } from './start'

const items = pgTable('items', { name: text() })
const ENDED = 'FST_INTERCEPTORS_TRANSACTION_ENDED'
const codeOf = error => error.cause?.code ?? error.code

/** Each has a pool of one, so that a stray statement would land in the next request's transaction. `prepare` makes a statement to run later. */
const LIBRARIES = {
  'node-postgres': async (t, settings) => {
    const { pg: { transact } } = await newApp(t).register(fastifyPostgres, { ...settings, max: 1 }).then(app => app)
    const prepare = (tx, name) => { const query = tx.query.bind(tx); return () => query('insert into items values ($1)', [name]) }
    return { run: work => transact(work), prepare, sql: (tx, text) => tx.query(text) }
  },
  Drizzle: async (t, settings) => {
    const pool = new pg.Pool({ ...settings, max: 1 })
    t.teardown(() => pool.end())
    const prepare = (tx, name) => { const builder = tx.insert(items).values({ name }); return () => builder }
    return { run: work => drizzle(pool).transaction(work), prepare, sql: (tx, text) => tx.execute(text), hasSavepoints: true }
  },
  Knex: async (t, settings) => {
    const knex = knexOf({ client: 'pg', connection: settings, pool: { min: 0, max: 1 } })
    t.teardown(() => knex.destroy())
    const prepare = (tx, name) => { const builder = tx('items').insert({ name }); return () => builder }
    return { run: work => knex.transaction(work), prepare, sql: (tx, text) => tx.raw(text), hasSavepoints: true }
  }
}

t.setTimeout(300_000)
t.test('transaction on PostgreSQL', async t => {
  const settings = await startPostgres(t)
  const admin = await connectAdmin(t, settings)
  // At the commit, a row named 'slow' waits for the test's lock, and one named 'conflict' fails the first time.
  await admin.query(`
    create table items (name text unique);
    create sequence tries;
    create function at_commit() returns trigger language plpgsql as $$ begin
      if new.name = 'slow' then perform pg_advisory_xact_lock(1); end if;
      if new.name = 'conflict' and nextval('tries') % 2 = 1 then raise serialization_failure; end if;
      return null;
    end $$;
    create constraint trigger at_commit after insert on items deferrable initially deferred for each row execute function at_commit()`)

  for (const [library, open] of Object.entries(LIBRARIES)) {
    await t.test(library, async t => {
      const { run, prepare, sql, hasSavepoints } = await open(t, settings)
      const write = async (tx, name) => { await prepare(tx, name)() }

      /** The handler gets the transaction, and then the usual arguments. `rows` waits for every request, and empties the table. */
      async function serve (t, handler, { outer = [], runner = run, route = {} } = {}) {
        const writing = transaction(runner)
        const { app } = await setUp(t, () => [...outer, writing])
        app.get('/', route, (request, reply) => handler(stateOf(writing, request).tx, reply, request, stateOf(writing, request)))
        app.get('/next', async request => write(stateOf(writing, request).tx, 'next').then(settle).then(() => 'ok'))
        const rows = async () => {
          await app.interceptorsCompleted()
          return (await admin.query('delete from items returning name')).rows.map(row => row.name).sort()
        }
        return { app, rows, status: async (url = '/') => (await rawRequest(app, url)).status }
      }

      await t.test('a success is committed, and its reads work', async t => {
        const { app, rows } = await serve(t, async tx => { await write(tx, 'a'); return (await sql(tx, 'select name from items')).rows })
        t.strictSame([(await app.inject('/')).json(), await rows()], [[{ name: 'a' }], ['a']])
      })

      await t.test('a write after a refusal is not committed, and the refusal does not wait for it', async t => {
        const [answered, result] = [gate(), gate()]
        const { status, rows } = await serve(t, async (tx, reply) => {
          await write(tx, 'a')
          reply.code(422).send()
          await answered
          await write(tx, 'b').then(() => result.open('ran'), error => result.open(error))
        })
        t.equal(await status(), 422)
        answered.open()
        t.strictSame([await result, await rows()], ['ran', []])
      })

      for (const [limit, options] of Object.entries({
        handlerTimeout: { route: { handlerTimeout: 300 } },
        timeLimit: { outer: [timeLimit(route => route.url === '/' ? 300 : undefined)] }
      })) {
        await t.test(`after ${limit}, nothing is written and the next request is unharmed`, async t => {
          const answered = gate()
          const { status, rows } = await serve(t, async tx => {
            await write(tx, 'a')
            await answered
            await write(tx, 'b')
            await sql(tx, 'select 1 / 0')
          }, options)
          t.equal(await status(), 503)
          const next = status('/next')
          await settle().then(settle).then(answered.open)
          t.strictSame([await next, await rows()], [200, ['next']])
        })

        await t.test(`a commit that has begun decides the answer, though ${limit} passes`, async t => {
          await admin.query('select pg_advisory_lock(1)')
          let signal
          const { status, rows } = await serve(t, async (tx, reply, request) => {
            await write(tx, 'slow')
            signal = signalOf(request)
            // Timers fire in order, so this one comes after the limit's.
            setTimeout(() => admin.query('select pg_advisory_unlock(1)'), 320)
            return 'ok'
          }, options)
          t.strictSame([await status(), await rows(), signal.aborted], [200, ['slow'], false])
        })
      }

      await t.test('work that outlives a handler that has failed is refused, also through what was made earlier', async t => {
        const [answered, late] = [gate(), gate()]
        const { status, rows } = await serve(t, async tx => {
          const prepared = prepare(tx, 'prepared')
          const slowWrites = async () => {
            await write(tx, 'a')
            await answered
            late.open(await Promise.all([prepared(), write(tx, 'b'), sql(tx, 'select 1')].map(each => Promise.resolve(each).catch(codeOf))))
          }
          await Promise.all([slowWrites(), settle().then(fail('boom'))])
        })
        t.equal(await status(), 500)
        const next = status('/next')
        answered.open()
        t.strictSame([await late, await next, await rows()], [[ENDED, ENDED, ENDED], 200, ['next']])
      })

      await t.test('a failed statement that the handler catches is no success', async t => {
        const { app, rows } = await serve(t, async (tx, reply) => { await write(tx, 'a'); await write(tx, 'a').catch(() => {}); return reply.code(201).send() })
        t.match([(await app.inject('/')).json(), (await rows()).length], [{ statusCode: 500, code: 'FST_INTERCEPTORS_TRANSACTION_ABORTED' }, 0])
      })

      await t.test('a savepoint mends that', async t => {
        const { status, rows } = await serve(t, async (tx, reply) => {
          await write(tx, 'a')
          if (hasSavepoints) await tx.transaction(inner => write(inner, 'a')).catch(() => {})
          else await sql(tx, 'savepoint s').then(() => write(tx, 'a')).catch(() => sql(tx, 'rollback to savepoint s'))
          return reply.code(201).send()
        })
        t.strictSame([await status(), await rows()], [201, ['a']])
      })

      const isConflict = error => codeOf(error) === '40001'
      const repeaters = {
        'the runner': { runner: work => run(work).catch(error => isConflict(error) ? run(work) : Promise.reject(error)) },
        'retry()': { outer: [retry({ on: isConflict, delay: 0 })] }
      }
      for (const [repeater, options] of Object.entries(repeaters)) {
        for (const where of ['a statement', 'the commit']) {
          await t.test(`${repeater} repeats the work after 40001 in ${where}`, async t => {
            const mails = []
            let attempts = 0
            const { app, rows } = await serve(t, async (tx, reply, request, { afterCommit }) => {
              const attempt = ++attempts
              afterCommit(() => mails.push(attempt))
              await write(tx, `attempt ${attempt}`)
              if (where === 'the commit') await write(tx, 'conflict')
              else if (attempt === 1) await sql(tx, 'do $$ begin raise serialization_failure; end $$')
              return { attempt }
            }, options)
            t.strictSame([(await app.inject('/')).json(), (await rows())[0], mails], [{ attempt: 2 }, 'attempt 2', [2]])
          })
        }
      }
    })
  }
})
