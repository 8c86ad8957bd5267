import { AsyncLocalStorage } from 'node:async_hooks'
import { Agent, request as httpRequest } from 'node:http'
import { Writable } from 'node:stream'
import { text } from 'node:stream/consumers'
import t from 'tap'
import { retry, transaction } from '../../lib/stock'
import { setUp } from '../helpers/app'
import { listen } from '../helpers/clients'
import { randomOf } from '../helpers/random'
import { turn } from '../helpers/trace'

/** Like a driver's pool of two: whoever gives a connection back calls the next in line, in its own async context. */
function newPool () {
  const waiting = []
  let free = 2
  const release = () => { if (waiting.length > 0) waiting.shift()(release); else free++ }
  return use => { if (free > 0) { free--; use(release) } else waiting.push(use) }
}

const seed = Number(process.env.SEED ?? 1)

t.test("no step sees another request's user or transaction", async t => {
  const random = randomOf(seed)
  const pick = list => list[Math.floor(random() * list.length)]
  const [users, pool, queue] = [new AsyncLocalStorage(), newPool(), newPool()]
  const writing = transaction(async (work, { id }) => { await turn(); await work({ id, transaction: inner => inner({ id }) }) }, { include: '/write/**' })
  const faults = []
  const counts = {}

  /** `inTransaction` says whether the step has to find the request's own transaction. */
  function check (step, request, inTransaction) {
    const [user, tx] = [users.getStore(), writing.current()?.tx.id]
    const isWrite = request.url.startsWith('/write')
    const ownUser = request.url.startsWith('/open') ? undefined : request.headers.user
    counts[step] = (counts[step] ?? 0) + 1
    if (user !== ownUser) faults.push(`${step} of ${request.url}: ${user} for ${ownUser}`)
    if (tx !== (isWrite && inTransaction ? request.id : undefined)) faults.push(`${step} of ${request.url}: the transaction of ${tx} for ${request.id}`)
    return true
  }
  const watching = (name, inTransaction, more) => ({
    exclude: '/open/bare',
    preHandle: request => check(`${name}.pre`, request, inTransaction),
    postHandle: request => { check(`${name}.post`, request, inTransaction) },
    afterCompletion: async request => { await turn(); check(`${name}.after`, request, false) },
    ...more
  })
  const login = {
    exclude: '/open/**',
    hook: 'onRequest',
    async preHandle ({ headers }, _, { carry }) { await turn(); carry?.(users, headers.user); return true }
  }
  const queued = { exclude: '/open/bare', around: (_, __, ___, next) => new Promise(resolve => queue(release => resolve(next().finally(release)))) }
  const { app } = await setUp(t, () => [
    login, { ...queued, when: ({ headers }) => !headers.injected }, watching('outer', false),
    retry({ on: error => error.message === 'again', delay: 0, exclude: '/open/bare' }), writing, watching('inner', true, { hook: 'handler' })
  ])
  const throughPool = (request, reply, done) => pool(release => setImmediate(() => { done(); release() }))
  app.addHook('preValidation', throughPool).addHook('preHandler', throughPool)
  app.addContentTypeParser('application/octet-stream', (_, stream, done) => done(null, stream))
  app.setErrorHandler((_, request, reply) => { check('error handler', request, false); reply.code(500).send('failed') })

  const inject = () => app.inject({
    method: 'POST',
    url: pick(['/read/plain', '/write/plain', '/open/plain', '/open/bare']),
    headers: { user: 'injected', injected: 'yes' }
  })
  const ACTS = {
    plain: () => 'ok',
    bare: () => 'ok',
    fail () { throw new Error('boom') },
    retry (request) { if ((request.attempts = (request.attempts ?? 0) + 1) < 3) throw new Error('again'); return 'ok' },
    inject: request => inject().then(() => check('after inject', request, true)),
    savepoint: () => writing.current()?.tx.transaction(inject).then(() => 'ok') ?? 'ok',
    callback (_, reply) { pool(release => setImmediate(() => { reply.send('ok'); release() })); return reply },
    upload: request => new Promise(resolve => request.body.pipe(new Writable({
      write (chunk, encoding, done) {
        counts.chunk = (counts.chunk ?? 0) + 1
        if (request.url.startsWith('/write') && writing.current()?.tx.id !== request.id) faults.push(`a chunk of ${request.id} has lost its transaction`)
        done()
      }
    })).on('finish', () => resolve('ok')))
  }
  const handler = act => async (request, reply) => check('handler', request, true) && ACTS[act](request, reply)
  for (const area of ['read', 'write', 'open']) for (const act of Object.keys(ACTS)) app.post(`/${area}/${act}`, { preHandler: throughPool }, handler(act))

  // Few connections, so that one user's request follows another's on the same.
  const [port, agent] = [await listen(app), new Agent({ keepAlive: true, maxSockets: 6 })]
  t.teardown(() => agent.destroy())
  const total = 400 * Number(process.env.RUNS ?? 1)
  await Promise.all(Array.from({ length: total }, async () => {
    const headers = { user: pick(['ada', 'bob', 'cy']), 'content-type': 'application/octet-stream' }
    const sent = httpRequest({
      host: '127.0.0.1', port, agent, method: 'POST', path: `/${pick(['read', 'write', 'write', 'open'])}/${pick(Object.keys(ACTS))}`, headers
    })
    const response = new Promise((resolve, reject) => sent.on('response', resolve).on('error', reject))
    if (sent.path.endsWith('upload')) {
      await new Promise(resolve => sent.on('socket', resolve))
      for (let count = 0; count < 30; count++) await turn(sent.write('chunk'))
    }
    sent.end()
    await text(await response)
  }))
  await app.interceptorsCompleted()
  t.strictSame(faults.slice(0, 5), [])
  t.ok(Object.keys(counts).length === 10 && Object.values(counts).every(count => count > 10), JSON.stringify(counts))
})
