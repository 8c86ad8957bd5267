import t from 'tap'
import { transaction } from '../../lib/stock'
import { setUp } from '../helpers/app'
import { settle } from '../helpers/trace'
import { testTransaction } from '../stock/transaction-rules'
import { ITEMS, onSequelize, onTypeorm } from './libraries'
import { previous } from './versions'

// These give all requests one connection.

const LIBRARIES = {
  'TypeORM with better-sqlite3': t => onTypeorm(t, require('typeorm'), { type: 'better-sqlite3', database: ':memory:' }),
  'TypeORM 0.3 with sqlite3': t => onTypeorm(t, previous('typeorm'), { type: 'sqlite', database: ':memory:' }),
  Sequelize: t => onSequelize(t, require('sequelize'), { dialect: 'sqlite', storage: ':memory:' })
}

for (const [name, open] of Object.entries(LIBRARIES)) {
  t.test(name, async t => {
    const library = await open(t)
    const { db, runner, write } = library
    await db.query(ITEMS)
    async function rows () {
      const found = await db.query('select name from items order by name', name === 'Sequelize' ? { type: 'SELECT' } : [])
      await db.query('delete from items')
      return found.map(row => row.name)
    }
    await testTransaction(t, { ...library, rows, connections: 1, goesOnAfterFailure: true }, db)

    for (const source of [db, runner]) {
      await t.test("one request's rollback leaves the rows of the others", async t => {
        const writing = transaction(source)
        const { app } = await setUp(t, () => [writing])
        app.get('/:name', async ({ params }, reply) => {
          await write(writing.tx(), params.name).then(settle)
          return reply.code(params.name.startsWith('bad') ? 422 : 201).send()
        })
        const responses = await Promise.all(['bad1', 'a', 'bad2', 'b'].map(each => app.inject(`/${each}`)))
        t.strictSame([responses.map(({ statusCode }) => statusCode), await rows()], [[422, 201, 422, 201], ['a', 'b']])
      })
    }
  })
}
