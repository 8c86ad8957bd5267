import { PGlite } from '@electric-sql/pglite'
import { initTRPC } from '@trpc/server'
import { fastifyTRPCPlugin } from '@trpc/server/adapters/fastify'
import mercurius from 'mercurius'
import t from 'tap'
import { transaction } from '../../lib/stock'
import { setUp } from '../helpers/app'

// The recipes of docs/transaction-recipes.md, for frameworks that answer a failure with a 2xx.

const db = new PGlite()
t.teardown(() => db.close())
const writing = transaction(db)

async function add (name) {
  await writing.current().tx.query('insert into items values ($1)', [name])
  if (name === 'bad') throw new Error('refused')
  return name
}

const FRAMEWORKS = {
  Mercurius: {
    failure: 200,
    async register (app) {
      await app.register(mercurius, {
        schema: 'type Query { a: Int } type Mutation { add(name: String): String }',
        resolvers: { Mutation: { add: (_, { name }) => add(name) } }
      })
      app.graphql.addHook('onResolution', async ({ errors }) => {
        if (errors?.length) writing.current()?.setRollbackOnly()
      })
    },
    request: name => ({ url: '/graphql', payload: { query: `mutation { one: add(name: "first") two: add(name: "${name}") }` } })
  },
  tRPC: {
    failure: 207,
    async register (app) {
      const { router, procedure } = initTRPC.create()
      const trpcOptions = {
        router: router({ add: procedure.input(String).mutation(({ input }) => add(input)) }),
        onError: () => writing.current()?.setRollbackOnly()
      }
      await app.register(fastifyTRPCPlugin, { prefix: '/trpc', trpcOptions })
    },
    request: name => ({ url: '/trpc/add,add?batch=1', payload: { 0: 'first', 1: name } })
  }
}

for (const [name, { failure, register, request }] of Object.entries(FRAMEWORKS)) {
  t.test(`with ${name}, setRollbackOnly() undoes a mutation that has failed`, async t => {
    await db.exec('drop table if exists items; create table items (name text)')
    const { app } = await setUp(t, () => [writing])
    await register(app)
    for (const [second, status, stored] of [['bad', failure, []], ['good', 200, ['first', 'good']]]) {
      const { statusCode, body } = await app.inject({ method: 'POST', ...request(second) })
      await app.interceptorsCompleted()
      const { rows } = await db.query('select name from items order by name')
      t.strictSame([statusCode, body.includes('refused'), rows.map(row => row.name)], [status, second === 'bad', stored])
    }
  })
}
