import { fork } from 'node:child_process'
import { once } from 'node:events'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { idempotencyTableSql } from '../../lib/stock'
import { startProxy } from './proxy'
import { randomOf } from '../helpers/random'
import { connectAdmin, startPostgres, WORKER_ARGS } from './start'

// Clients resend each key until they get a 2xx, while the bank's two processes die and lose their connections.

const KEYS = 600
const CLIENTS = 8
const LONGEST_RUN = 200_000

t.setTimeout(600_000)
t.test('with keys in a table, every key has exactly one payment, and every 2xx names it', async t => {
  const direct = await startPostgres(t)
  const admin = await connectAdmin(t, direct)

  for (const [isolation, isMixed] of [['read committed'], ['serializable'], ['read committed', true], ['serializable', true]]) {
    await t.test(`${isolation}${isMixed ? ', beside a process that selects its keys first' : ''}`, async t => {
      await admin.query(`drop table if exists payments, idempotency_keys; create table payments (id serial, key text); ${idempotencyTableSql()}`)
      const random = randomOf(Number(process.env.SEED ?? 1))
      const seen = { killed: 0, diedAfterCommit: 0, lostAcknowledgements: 0, timeLimits: 0, inUse: 0, replays: 0 }
      const port = await startProxy(t, direct.port, () => ({
        toClient: chunk => !(chunk.includes('COMMIT\0') && random() < 0.03 && ++seen.lostAcknowledgements)
      }))

      let isOpen = true
      const workers = [{}, { selectsFirst: isMixed }]
      const running = workers.map(async worker => {
        while (isOpen) { // eslint-disable-line no-unmodified-loop-condition
          const child = worker.child = fork(
            join(__dirname, 'bank-worker.ts'),
            [JSON.stringify([{ ...direct, port }, isolation, 1 + Math.floor(random() * 1e6), worker.selectsFirst])],
            { execArgv: WORKER_ARGS }
          )
          child.once('message', ({ origin }) => { worker.origin = origin })
          const [code, signal] = await once(child, 'exit')
          worker.origin = undefined
          if (code !== null) throw new Error(`A process has ended by itself, with ${code}`)
          if (isOpen) seen[signal === 'SIGKILL' ? 'killed' : 'diedAfterCommit']++
        }
      })
      const stop = () => { isOpen = false; for (const { child } of workers) child.kill('SIGKILL') }
      t.teardown(stop)

      const deadline = Date.now() + LONGEST_RUN
      const answers = []
      async function send (key) {
        const { origin, child } = workers[Math.floor(random() * 2)]
        if (origin === undefined) return false
        // Chance alone leaves some runs without a kill.
        if (random() < 0.005 || (seen.killed === 0 && next > KEYS / 2)) setTimeout(() => child.kill('SIGKILL'), 5 * random())
        const headers = { 'idempotency-key': key, 'content-type': 'application/json' }
        const response = await fetch(origin, { method: 'POST', headers, body: JSON.stringify({ key }) }).catch(() => undefined)
        const body = await response?.json().catch(() => undefined)
        if (body?.code === 'FST_INTERCEPTORS_TIME_LIMIT') seen.timeLimits++
        if (body?.code === 'FST_INTERCEPTORS_IDEMPOTENCY_KEY_IN_USE') seen.inUse++
        if (response?.headers.has('idempotent-replayed')) seen.replays++
        return response?.ok === true && body !== undefined && answers.push(`${key} ${body.id}`) > 0
      }
      let next = 0
      await Promise.race([Promise.all(running), Promise.all(Array.from({ length: CLIENTS }, async () => {
        while (next < KEYS) {
          const key = `key-${next++}`
          // An impatient client sends it twice at once.
          while (!(await Promise.all([send(key), random() < 0.3 && send(key)])).includes(true)) {
            if (Date.now() > deadline) throw new Error(`${key} has no answer in time`)
            await sleep(20)
          }
        }
      }))])
      stop()
      await Promise.all(running)

      const { rows } = await admin.query('select key, id from payments')
      t.strictSame([rows.length, new Set(rows.map(({ key }) => key)).size], [KEYS, KEYS])
      t.strictSame([...new Set(answers)].sort(), rows.map(({ key, id }) => `${key} ${id}`).sort())
      t.ok(Object.values(seen).every(count => count > 0), JSON.stringify(seen))
    })
  }
})
