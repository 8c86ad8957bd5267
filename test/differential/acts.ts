import { Readable } from 'node:stream'
import { elsewhere } from '../helpers/elsewhere'
import { turn } from '../helpers/trace'

// What an app's error handlers and payload hooks can do, in each of their styles.

export const error = (statusCode = 500) => Object.assign(new Error(`error ${statusCode}`), { statusCode })

/** An act returns what its caller returns. One that gives `reply` has answered, or has taken the response over. */
export const ACTS = {
  sends: reply => reply.code(409).send({ by: 'act' }),
  'sends no body': reply => reply.code(409).send(),
  'sends with the same status': reply => reply.send('same'),
  returns: () => 'returned',
  redirects: reply => reply.redirect('/login', 302),
  'changes the status': reply => reply.code(403) && 'refused',
  'calls the not-found handler': reply => reply.callNotFound(),
  throws: () => { throw error(502) },
  hijacks: reply => { reply.hijack().raw.writeHead(202).end('by hand'); return reply },
  destroys: reply => { reply.raw.destroy(); return reply },
  'does nothing': () => {}
}

/** Does from a callback what Fastify would do with a result or a throw. */
function finish (act, reply, done) {
  let result
  try {
    result = act(reply)
  } catch (thrown) {
    return done(thrown)
  }
  if (result !== reply) done(null, result)
}

export const ERROR_HANDLERS = {
  sync: act => (_error, _, reply) => { const result = act(reply); return result === reply ? undefined : result },
  async: act => async (_error, _, reply) => { await turn(); return act(reply) },
  'from a callback': act => (_error, _, reply) => {
    elsewhere(() => finish(act, reply, (thrown, result) => (thrown ?? result) && reply.send(thrown ?? result)))
  }
}

/** A hook acts once for a request, as it would otherwise act on its own reply for ever. */
const isFirst = request => !request.hasActed && (request.hasActed = true)

export const PAYLOAD_HOOKS = {
  sync: act => (request, reply, payload, done) => isFirst(request) ? finish(act, reply, done) : done(),
  async: act => async (request, reply) => isFirst(request) ? turn().then(() => act(reply)).then(result => result === reply ? undefined : result) : undefined,
  'from a callback': act => (request, reply, payload, done) => isFirst(request) ? elsewhere(() => finish(act, reply, done)) : done()
}

export const ANSWERS = {
  'returns an object': () => ({ id: 1 }),
  'resolves to text': async () => 'text',
  sends: (_, reply) => { reply.send({ id: 1 }) },
  'sends from a callback': (_, reply) => { elsewhere(() => reply.send({ id: 1 })) },
  'sends and returns reply': async (_, reply) => reply.code(201).send({ id: 1 }),
  refuses: async (_, reply) => reply.code(401).send({ no: true }),
  'returns a stream': async () => Readable.from(['one', 'two']),
  'returns a Response': async () => new Response('gone', { status: 404 }),
  'is not found': (_, reply) => { reply.callNotFound() }
}

export const FAILURES = {
  throws: () => { throw error(418) },
  rejects: async () => { await turn(); throw error(418) },
  'sends an error': (_, reply) => { reply.send(error(418)) },
  'sends an error from a callback': (_, reply) => { elsewhere(() => reply.send(error(418))) },
  'sends an error and returns reply': async (_, reply) => reply.send(error(418)),
  'returns what cannot be serialized': async () => ({ big: 1n }),
  'returns a stream that breaks': () => new Readable({ read () { this.destroy(error()) } })
}
