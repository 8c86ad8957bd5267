import fc from 'fast-check'
import Fastify from 'fastify'
import t from 'tap'
import interceptorsPlugin from '../../lib'
import { runs } from '../helpers/arbitraries'
import { protocols } from '../helpers/clients'
import { NEVER } from '../helpers/sockets'
import { settle, Trace, turn } from '../helpers/trace'

const mostly = (usual, ...rare) => fc.oneof({ weight: 4, arbitrary: fc.constantFrom(...usual) }, fc.constantFrom(...rare))

const script = fc.record({
  protocol: fc.constantFrom(...Object.keys(protocols)),
  awaited: fc.boolean(),
  slowHook: fc.constantFrom('none', 'before', 'after'),
  chain: fc.array(fc.record({
    async: fc.boolean(),
    pre: mostly(['pass', 'pass', 'absent'], 'refuse', 'answer', 'throw'),
    around: mostly(['absent', 'absent', 'pass', 'swallow'], 'throwIn', 'throwOut'),
    post: mostly(['pass', 'replace', 'absent'], 'throw'),
    after: mostly(['pass'], 'throw')
  }), { minLength: 1, maxLength: 4 }),
  early: fc.nat(2),
  handler: fc.constantFrom('value', 'text', 'later', 'reply', 'throw'),
  /** The client leaves during this call, if the request gets to it. */
  leaveAt: fc.option(fc.nat(8), { nil: undefined, freq: 3 })
})

/** The lifecycle as a recursion: the calls in order, and how the request ends. */
function model ({ chain, handler, leaveAt }) {
  const events = []
  const entered = []
  let mishap
  let error
  const call = (event, throws) => {
    if (events.push(event) - 1 === leaveAt) mishap ??= 'aborted'
    if (throws) [mishap, error] = [mishap ?? 'failed', error ?? event]
    return throws
  }

  const run = index => {
    if (index === chain.length) return call('handler', handler === 'throw') ? 'failed' : 'completed'
    const { pre, around, post } = chain[index]
    if (pre !== 'absent' && call(`${index}.pre`, pre === 'throw')) return 'failed'
    if (pre === 'refuse' || pre === 'answer') return 'stopped'
    entered.unshift(`${index}.after`)
    if (around !== 'absent' && call(`${index}.in`, around === 'throwIn')) return 'failed'
    const inner = run(index + 1)
    if (around !== 'absent' && call(`${index}.${inner === 'failed' ? 'undo' : 'out'}`, around === 'throwOut' && inner === 'completed')) return 'failed'
    return inner === 'completed' && post !== 'absent' && call(`${index}.post`, post === 'throw') ? 'failed' : inner
  }
  const course = run(0)
  // A stop's reply does not wait for the arounds, so it may be out before the client leaves.
  const racing = course === 'stopped' && events[leaveAt]?.endsWith('.out')
  return { events: [...events, ...entered], course, outcome: racing ? undefined : mishap ?? course, error: error ?? (mishap && 'FST_INTERCEPTORS_ABORTED') }
}

async function play ({ protocol, awaited, slowHook, chain, early, handler, leaveAt }, expected) {
  const app = Fastify({ ...protocols[protocol].server, forceCloseConnections: true })
  const trace = new Trace()
  const endings = []
  let count = 0
  let handled = false

  /** Records a call and runs its body, at once or after a wait. */
  const call = (event, isAsync, throws, body = () => {}) => {
    trace.push(event)
    const finish = () => {
      if (throws) throw new Error(event)
      return body()
    }
    if (count++ === leaveAt && !event.endsWith('.after')) return opened.then(client => client.leave()).then(finish)
    return isAsync ? turn().then(finish) : finish()
  }

  const interceptors = chain.map(({ async, pre, around, post, after }, index) => ({
    hook: index < early ? 'onRequest' : 'preHandler',
    ...pre !== 'absent' && {
      preHandle: (_, reply) => call(`${index}.pre`, async, pre === 'throw', () => pre === 'answer' ? reply.code(401).send({}) : pre === 'pass')
    },
    ...around !== 'absent' && {
      async around (request, reply, context, next) {
        await call(`${index}.in`, async, around === 'throwIn')
        await next().then(() => call(`${index}.out`, async, around === 'throwOut' && handled), async error => {
          await call(`${index}.undo`, async)
          if (around !== 'swallow') throw error
        })
      }
    },
    ...post !== 'absent' && { postHandle: () => call(`${index}.post`, async, post === 'throw', () => post === 'replace' ? [{}, 'text'][index % 2] : undefined) },
    afterCompletion (request, reply, { outcome }, error) {
      endings.push({ outcome, error: error?.code ?? error?.message })
      return call(`${index}.after`, async, after === 'throw')
    }
  }))

  const addSlowHook = () => app.addHook('onSend', async () => { await turn() })
  if (slowHook === 'before') addSlowHook()
  const loading = app.register(interceptorsPlugin, { interceptors, completionTimeout: NEVER })
  if (awaited) await loading
  if (slowHook === 'after') app.after(() => { addSlowHook() })
  app.get('/', (_, reply) => {
    handled = true
    if (handler !== 'later') return call('handler', handler !== 'text', handler === 'throw', () => handler === 'reply' ? reply.send({}) : { text: 'text', value: {} }[handler])
    call('handler', true, false, () => { reply.send({}) })
  })

  const opened = protocols[protocol].open(app, '/')
  const client = await opened
  const stays = !(leaveAt < expected.events.filter(event => !event.endsWith('.after')).length)
  const status = stays ? await client.status() : undefined
  await trace.until(expected.events.at(-1))
  await settle()
  await client.leave()
  await app.close()
  return { events: trace.events, endings, status }
}

const STATUSES = { completed: [200], stopped: [401, 403], failed: [500] }

t.test('random chains, faults and abort points agree with a reference model', async t => {
  const outcomes = new Set()
  await fc.assert(fc.asyncProperty(script, async given => {
    const expected = model(given)
    const { events, endings, status } = await play(given, expected)
    const agrees = events.join() === expected.events.join() &&
      (status === undefined || STATUSES[expected.course].includes(status)) &&
      (expected.outcome === undefined || endings.every(({ outcome, error }) => outcome === expected.outcome && error === expected.error))
    if (!agrees) throw new Error(JSON.stringify({ events, endings, status, expected }))
    for (const { outcome } of endings) outcomes.add(outcome)
  }), { ...runs(500), timeout: 10_000 })
  t.strictSame([...outcomes].sort(), ['aborted', 'completed', 'failed', 'stopped'])
})
