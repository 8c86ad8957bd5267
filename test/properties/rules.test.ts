import fc from 'fast-check'
import Fastify from 'fastify'
import t from 'tap'
import interceptorsPlugin, { shortCircuit } from '../../lib'
import { ACTS, ANSWERS, error, ERROR_HANDLERS, FAILURES, PAYLOAD_HOOKS } from '../differential/acts'
import { runs } from '../helpers/arbitraries'
import { protocols } from '../helpers/clients'
import { NEVER } from '../helpers/sockets'
import { gate, settle, turn } from '../helpers/trace'
import { has } from '../helpers/versions'

// Interceptors that act, beside error handlers and payload hooks that act, for a client that may leave. A crash or a hang fails the test.

const HANDLERS = { ...ANSWERS, ...FAILURES }
const ACTORS = {
  refuses: { preHandle: () => false },
  'refuses slowly, by hand': { preHandle: async (_, reply) => { await turn(); return reply.code(401).send('no') } },
  'short-circuits': { preHandle: () => shortCircuit('hit') },
  commits: { around: (...args) => args[3]().then(turn) },
  'fails to commit': { around: (...args) => args[3]().then(() => { throw error(500) }) },
  'gives up': { around: (...args) => Promise.race([args[3](), turn().then(() => { throw error(503) })]) },
  retries: { around: (...args) => args[3]().catch(args[3].again) },
  replaces: { postHandle: async () => 'replaced' },
  'resolves as a refusal': { resolveException: async (_, reply) => reply.code(422) && 'resolved' },
  'wraps the body': { beforeSend: async (request, reply, context, body) => typeof body === 'string' ? `<${body}>` : undefined }
}

const oneOf = object => fc.constantFrom(...Object.keys(object))
const actorOf = styles => fc.option(fc.record({ style: oneOf(styles), act: oneOf(ACTS) }), { nil: undefined })
const script = fc.record({
  protocol: oneOf(protocols),
  chain: fc.array(oneOf(ACTORS), { maxLength: 3 }),
  handler: oneOf(HANDLERS),
  errorHandler: actorOf(ERROR_HANDLERS),
  hook: has.carefulErrorPath ? actorOf(PAYLOAD_HOOKS) : fc.constant(undefined),
  hookName: fc.constantFrom('onSend', 'preSerialization'),
  isHookEarly: fc.boolean(),
  leaveAfter: fc.option(fc.nat(4), { nil: undefined, freq: 2 })
})

/** These leave a request unanswered in plain Fastify too, or answer it with a status of their own. */
const isSilent = ({ errorHandler, hook }) => [errorHandler?.act, hook?.act].includes('destroys') || errorHandler?.act === 'does nothing'
const choosesStatus = ({ errorHandler, hook }) => errorHandler !== undefined || hook?.act === 'hijacks'

async function play (given) {
  const { protocol, chain, handler, errorHandler, hook, hookName, isHookEarly, leaveAfter } = given
  const app = Fastify({ ...protocols[protocol].server, forceCloseConnections: true })
  const [entered, cleaned] = [gate(), gate()]
  const facts = { calls: 0, running: 0, cleanups: 0, runningAtCleanup: 0 }
  const outermost = {
    hook: 'onRequest',
    preHandle: () => entered.open() ?? true,
    afterCompletion () { facts.cleanups++; facts.runningAtCleanup += facts.running; cleaned.open() }
  }
  const addHook = () => hook && app.addHook(hookName, PAYLOAD_HOOKS[hook.style](ACTS[hook.act]))
  if (isHookEarly) addHook()
  await app.register(interceptorsPlugin, { interceptors: [outermost, ...chain.map(name => ({ ...ACTORS[name] }))], completionTimeout: NEVER })
  if (!isHookEarly) addHook()
  if (errorHandler) app.setErrorHandler(ERROR_HANDLERS[errorHandler.style](ACTS[errorHandler.act]))
  app.get('/', (request, reply) => {
    facts.calls++
    const result = HANDLERS[handler](request, reply)
    if (!(result instanceof Promise)) return result
    facts.running++
    return result.finally(() => turn().then(() => facts.running--))
  })

  const client = await protocols[protocol].open(app, '/')
  await entered
  const stays = leaveAfter === undefined && !isSilent(given)
  const status = stays ? await client.status() : undefined
  // A hook that destroys a response just as its client closes it cannot be told from one that is still at work.
  if (hook?.act === 'destroys') await cleaned
  for (let count = 0; count < (leaveAfter ?? 12); count++) await turn()
  await client.leave()
  await cleaned
  await settle()
  await app.close()
  return { ...facts, status }
}

t.test('every request is answered and cleaned up once, after its handler, and no refusal is lifted', async t => {
  let refusals = 0
  await fc.assert(fc.asyncProperty(script, async given => {
    fc.pre(given.hook?.act !== 'destroys' || given.errorHandler?.act !== 'does nothing')
    const { calls, cleanups, runningAtCleanup, status } = await play(given)
    const stop = given.chain.find(name => /^(refuses|short)/.test(name))
    const isRefused = stop?.startsWith('refuses') || (stop === undefined && (given.handler === 'refuses' || given.handler in FAILURES))
    const isReplaced = given.chain.includes('replaces') && /serialized|breaks/.test(given.handler)
    const mustRefuse = isRefused && !isReplaced && status !== undefined && !choosesStatus(given) &&
      !(/serialized|breaks/.test(given.handler) && given.hook !== undefined)
    refusals += Number(mustRefuse)
    if (cleanups !== 1 || runningAtCleanup > 0 || (stop !== undefined && calls > 0) || (mustRefuse && status < 300)) {
      throw new Error(JSON.stringify({ calls, cleanups, runningAtCleanup, status }))
    }
  }), { ...runs(600), timeout: 10_000, endOnFailure: true })
  t.ok(refusals > 10)
})
