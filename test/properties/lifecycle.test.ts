import fc from 'fast-check'
import Fastify from 'fastify'
import t from 'tap'
import interceptorsPlugin, { shortCircuit } from '../../lib'
import { timeLimit } from '../../lib/stock'
import { runs } from '../helpers/arbitraries'
import { protocols } from '../helpers/clients'
import { NEVER } from '../helpers/sockets'
import { gate, settle, Trace, turn } from '../helpers/trace'
import { has } from '../helpers/versions'

const mostly = (usual, ...rare) => fc.oneof({ weight: 4, arbitrary: fc.constantFrom(...usual) }, fc.constantFrom(...rare))

const script = fc.record({
  protocol: fc.constantFrom(...Object.keys(protocols)),
  awaited: fc.boolean(),
  slowHook: fc.constantFrom('none', 'before', 'after'),
  chain: fc.array(fc.record({
    async: fc.boolean(),
    pre: mostly(['pass', 'pass', 'absent'], 'refuse', 'answer', 'throw', 'shortCircuit'),
    around: mostly(['absent', 'absent', 'pass', 'swallow'], 'throwIn', 'throwOut'),
    post: mostly(['pass', 'replace', 'absent'], 'throw'),
    resolve: mostly(['absent', 'absent', 'pass'], 'answer', 'throw'),
    send: mostly(['absent', 'absent', 'pass', 'replace'], 'throw'),
    after: mostly(['pass'], 'throw')
  }), { minLength: 1, maxLength: 4 }),
  /** How many interceptors come before the end of each place but the last. */
  places: fc.array(fc.nat(4), { minLength: 3, maxLength: 3 }).map(ends => ends.toSorted()),
  handler: fc.constantFrom('value', 'text', 'later', 'reply', 'throw'),
  /** The client leaves during this call, if the request gets to it. */
  leaveAt: fc.option(fc.nat(10), { nil: undefined, freq: 3 })
})

const STATUSES = { completed: [200], resolved: [200], stopped: [401, 403], failed: [500] }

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

  /** Gives 'completed', 'stopped', 'failed', or 'resolved' for an error that has become a result. */
  const run = index => {
    if (index === chain.length) return call('handler', handler === 'throw') ? 'failed' : 'completed'
    const { pre, around, post, resolve } = chain[index]
    if (pre !== 'absent' && call(`${index}.pre`, pre === 'throw')) return 'failed'
    if (pre === 'refuse' || pre === 'answer') return 'stopped'
    if (pre === 'shortCircuit') return 'completed'
    entered.unshift(index)
    if (around !== 'absent' && call(`${index}.in`, around === 'throwIn')) return 'failed'
    const inner = run(index + 1)
    const isUndone = inner === 'failed' || inner === 'resolved'
    if (around !== 'absent' && call(`${index}.${isUndone ? 'undo' : 'out'}`, around === 'throwOut' && inner === 'completed')) return 'failed'
    if (inner === 'stopped') return inner
    if (inner !== 'failed') return post !== 'absent' && call(`${index}.post`, post === 'throw') ? 'failed' : inner
    if (resolve !== 'absent') call(`${index}.resolve`, resolve === 'throw')
    return resolve === 'answer' ? 'resolved' : 'failed'
  }
  const course = run(0)

  // The first throw ends the round. The error's reply has one of its own, unless it was the default error handler's reply that failed.
  const senders = entered.filter(index => chain[index].send !== 'absent')
  const hasSendFailed = senders.some(index => call(`${index}.send`, chain[index].send === 'throw'))
  const wasError = course === 'failed' || chain[entered.length]?.pre === 'refuse'
  if (hasSendFailed && !wasError) senders.forEach(index => call(`${index}.send`))

  // A stop's reply does not wait for the arounds, so it may be out before the client leaves.
  const racing = course === 'stopped' && events[leaveAt]?.endsWith('.out')
  return {
    events: [...events, ...entered.map(index => `${index}.after`)],
    course,
    statuses: hasSendFailed ? [...course === 'stopped' ? STATUSES.stopped : [], 500] : STATUSES[course],
    outcome: racing ? undefined : mishap ?? course,
    error: error ?? (mishap && 'FST_INTERCEPTORS_ABORTED')
  }
}

async function play ({ protocol, awaited, slowHook, chain, places, handler, leaveAt }, expected) {
  const app = Fastify({ ...protocols[protocol].server, forceCloseConnections: true })
  const trace = new Trace()
  const endings = []
  let count = 0
  let hasSendThrown = false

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

  const interceptors = chain.map(({ async, pre, around, post, resolve, send, after }, index) => ({
    hook: ['onRequest', 'preValidation', 'preHandler'][places.findIndex(end => index < end)] ?? 'handler',
    ...pre !== 'absent' && {
      preHandle: (_, reply) => call(`${index}.pre`, async, pre === 'throw', () => pre === 'answer'
        ? reply.code(401).send({})
        : pre === 'shortCircuit' ? shortCircuit({}) : pre === 'pass')
    },
    ...around !== 'absent' && {
      async around (request, reply, context, next) {
        await call(`${index}.in`, async, around === 'throwIn')
        await next().then(() => call(`${index}.out`, async, around === 'throwOut' && expected.course !== 'stopped'), async error => {
          await call(`${index}.undo`, async)
          if (around !== 'swallow') throw error
        })
      }
    },
    ...post !== 'absent' && {
      postHandle: () => call(`${index}.post`, async, post === 'throw', () => post === 'replace' ? [{}, 'text'][index % 2] : undefined)
    },
    ...resolve !== 'absent' && { resolveException: () => call(`${index}.resolve`, async, resolve === 'throw', () => resolve === 'answer' ? {} : undefined) },
    ...send !== 'absent' && {
      beforeSend () {
        const throws = send === 'throw' && !hasSendThrown
        hasSendThrown ||= throws
        return call(`${index}.send`, async, throws, () => send === 'replace' ? 'body' : undefined)
      }
    },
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
    if (handler !== 'later') {
      return call('handler', handler !== 'text', handler === 'throw', () => handler === 'reply' ? reply.send({}) : { text: 'text', value: {} }[handler])
    }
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

t.test('random chains, faults and abort points agree with a reference model', async t => {
  const outcomes = new Set()
  await fc.assert(fc.asyncProperty(script, async given => {
    const expected = model(given)
    // The arounds of a stop end while its reply goes out, in no fixed order.
    fc.pre(expected.course !== 'stopped' || !['.out', '.send'].every(call => expected.events.some(event => event.endsWith(call))))
    const { events, endings, status } = await play(given, expected)
    const agrees = events.join() === expected.events.join() &&
      (status === undefined || expected.statuses.includes(status)) &&
      (expected.outcome === undefined || endings.every(({ outcome, error }) => outcome === expected.outcome && error === expected.error))
    if (!agrees) throw new Error(JSON.stringify({ events, endings, status, expected }))
    for (const { outcome } of endings) outcomes.add(outcome)
  }), { ...runs(700), timeout: 10_000 })
  t.strictSame([...outcomes].sort(), ['aborted', 'completed', 'failed', 'stopped'])
})

const lateScript = fc.record({
  protocol: fc.constantFrom(...Object.keys(protocols)),
  refusal: fc.constantFrom('sent', 'sent error', 'timeLimit', ...has.handlerTimeout ? ['handlerTimeout'] : []),
  /** The async steps that the refusal has to pass. The handler acts during one of them, or once the client has its answer. */
  slow: fc.subarray(['around', 'postHandle', 'resolveException', 'beforeSend', 'onError', 'errorHandler', 'earlier onSend', 'later onSend']),
  actAt: fc.nat(3),
  setter: fc.constantFrom('code', 'status', 'statusCode', 'raw'),
  status: fc.constantFrom(200, 201, 303),
  ending: fc.constantFrom('returns', 'returns nothing', 'sends')
})

async function playLate ({ protocol, refusal, slow, actAt, setter, status, ending }) {
  const app = Fastify({ ...protocols[protocol].server, forceCloseConnections: true })
  const [act, acted, seen] = [gate(), gate(), gate()]
  let count = 0
  const step = async () => {
    if (count++ === actAt) await (act.open(), acted)
    await turn()
  }
  const stepIf = name => slow.includes(name) ? step : undefined
  if (slow.includes('earlier onSend')) app.addHook('onSend', step)
  await app.register(interceptorsPlugin, {
    completionTimeout: NEVER,
    interceptors: [{
      around: stepIf('around') && ((request, reply, context, next) => next().finally(step)),
      postHandle: stepIf('postHandle'),
      resolveException: stepIf('resolveException'),
      beforeSend: stepIf('beforeSend'),
      afterCompletion: (_, reply) => seen.open(reply.statusCode)
    }, ...refusal === 'timeLimit' ? [timeLimit(1)] : []]
  })
  if (slow.includes('later onSend')) app.addHook('onSend', step)
  if (slow.includes('onError')) app.addHook('onError', step)
  if (slow.includes('errorHandler')) app.setErrorHandler(async (error, _, reply) => { reply.code(error.statusCode); await step(); return 'handled' })
  app.get('/', refusal === 'handlerTimeout' ? { handlerTimeout: 1 } : {}, async (_, reply) => {
    if (refusal === 'sent') reply.code(422).send('no')
    if (refusal === 'sent error') reply.send(Object.assign(new Error('no'), { statusCode: 422 }))
    await act
    if (setter === 'raw') reply.raw.statusCode = status
    else if (setter === 'statusCode') reply.statusCode = status
    else reply[setter](status)
    acted.open()
    if (ending === 'sends') reply.send('late')
    return ending === 'returns' ? 'late' : undefined
  })

  const client = await protocols[protocol].open(app, '/')
  const got = await client.status()
  act.open()
  const statuses = [got, await seen]
  await client.leave()
  await app.close()
  return statuses
}

t.test('a refusal stays one, whenever and however its handler sets a status late', async t => {
  const statuses = new Set()
  await fc.assert(fc.asyncProperty(lateScript, async given => {
    const expected = given.refusal.startsWith('sent') ? 422 : 503
    const [got, seen] = await playLate(given)
    if (got !== expected || seen !== expected) throw new Error(`The client got ${got} and afterCompletion saw ${seen}`)
    statuses.add(got)
  }), { ...runs(300), timeout: 10_000 })
  t.strictSame([...statuses].sort(), [422, 503])
})
