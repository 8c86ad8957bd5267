import { setTimeout as sleep } from 'node:timers/promises'
import Fastify from 'fastify'
import pg from 'pg'
import interceptorsPlugin from '../../lib'
import { idempotency, retry, timeLimit, transaction } from '../../lib/stock'
import { randomOf } from '../helpers/random'
import { selectFirstKeys } from './select-first-keys'

// One process of a bank. Now and then its handler is too slow or fails, and now and then it dies right after a commit.

async function main () {
  const [settings, isolation, seed, selectsFirst] = JSON.parse(process.argv[2])
  const random = randomOf(seed)
  const pool = new pg.Pool({ ...settings, options: `-c default_transaction_isolation=${isolation.replace(' ', '\\ ')}` }).on('error', () => {})
  const writing = transaction(pool)
  const app = Fastify()
  await app.register(interceptorsPlugin, {
    interceptors: [
      timeLimit(200),
      retry({ on: error => error.code === '40001' || error.message === 'hiccup', attempts: 4, delay: 2 }),
      // This comes between the commit and the response. The signal tells the test which kind of death it was.
      { postHandle () { if (random() < 0.015) process.kill(process.pid, 'SIGUSR2') } },
      writing,
      selectsFirst ? selectFirstKeys(writing, 'bank') : idempotency({ scope: () => 'bank', transaction: writing, required: true })
    ]
  })
  app.post('/', async ({ body }, reply) => {
    const { rows: [payment] } = await writing.current().tx.query('insert into payments (key) values ($1) returning id', [body.key])
    const luck = random()
    if (luck < 0.1) throw new Error('hiccup')
    await sleep(luck < 0.13 ? 180 + 40 * random() : 5 * random())
    return reply.code(201).send(payment)
  })
  process.on('disconnect', () => process.exit()).send({ origin: await app.listen({ port: 0, host: '127.0.0.1' }) })
}
main()
