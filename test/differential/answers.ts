import { EventEmitter } from 'node:events'
import { PassThrough, pipeline, Readable, Stream } from 'node:stream'
import { runInNewContext } from 'node:vm'
import { turn } from '../helpers/trace'

const error = (statusCode = 500) => Object.assign(new Error(`error ${statusCode}`), { statusCode })
const thrower = value => () => { throw value }
const chunks = () => Readable.from(['one', 'two'])

/** An old-style stream, which emits whether or not anything listens. */
function oldStream (write) {
  const stream = Object.assign(new Stream(), { readable: true })
  return [stream, () => write(text => stream.emit('data', text), () => stream.emit('end'))]
}

const PAYLOADS = {
  object: () => ({ id: 1 }),
  text: () => 'text',
  null: () => null,
  bytes: () => new Uint8Array([104, 105]),
  stream: chunks,
  'web stream': () => new Blob(['web']).stream(),
  response: () => new Response('down', { status: 503, headers: [['x-from', 'response'], ['set-cookie', 'a=1'], ['set-cookie', 'b=2']] }),
  error: () => error(409),
  'unserializable value': () => ({ big: 1n }),
  'stream that breaks at once': () => new Readable({ read () { this.destroy(error()) } })
}

const each = (variants, make) => Object.fromEntries(Object.entries(variants).flatMap(([kind, value]) =>
  Object.entries(make(value)).map(([way, answer]) => [`${way} ${kind}`, answer])))

/** Each answers once, in a way that Fastify's manual allows, and suits a handler as well as an async hook. */
export const ONCE = {
  ...each(PAYLOADS, payload => ({
    'returns reply after sending': async (_, reply) => reply.send(payload()),
    'waits, and returns reply after sending': async (_, reply) => { await turn(); return reply.code(201).send(payload()) },
    'awaits reply after sending': async (_, reply) => { await reply.send(payload()) },
    'returns reply, and later sends': async (_, reply) => { setImmediate(() => reply.send(payload())); return reply }
  })),
  ...each({ 'an error': error(418), text: 'text', 'an object': { statusCode: 422, message: 'plain' } }, value => ({
    throws: thrower(value),
    'rejects with': async () => { await turn(); throw value }
  })),
  redirects: async (_, reply) => reply.redirect('/elsewhere'),
  'sends nothing': async (_, reply) => reply.code(204).send(),
  'sets a type and a serializer': async (_, reply) => reply.type('text/csv').serializer(rows => rows.join()).send([1, 2]),
  'sets a serializer for text': async (_, reply) => reply.serializer(text => `<${text}>`).send('text'),
  'sets a JSON type': async (_, reply) => reply.type('application/problem+json').send({}),
  'is not found': async (_, reply) => reply.callNotFound(),
  'destroys its stream once it is sent': async (_, reply) => { const stream = chunks(); await reply.send(stream); stream.destroy() },
  'ends the raw response': async (_, reply) => { reply.raw.writeHead(202).end('raw') },
  hijacks: async (_, reply) => { reply.hijack(); await turn(); reply.raw.end('hijacked') },
  'pipes into the raw response': async (_, reply) => { pipeline(chunks(), reply.raw, () => {}); return reply }
}

/** These suit a handler alone. */
export const HANDLERS = {
  ...each(PAYLOADS, payload => ({
    returns: payload,
    'resolves to': async () => payload(),
    sends: (_, reply) => { reply.send(payload()) },
    'later sends': (_, reply) => { setImmediate(() => reply.send(payload())) },
    'sends and returns reply at once': (_, reply) => reply.send(payload())
  })),
  'resolves to nothing': async () => {},
  'returns a thenable': () => ({ then: resolve => { setImmediate(resolve, 'thenable') } }),
  "returns another realm's promise": () => runInNewContext('Promise.resolve("realm")'),
  'sets a status and throws': async (_, reply) => { reply.code(404); throw new Error('gone') },
  'calls the not-found handler': (_, reply) => { reply.callNotFound() },
  'hijacks later': (_, reply) => { setImmediate(() => reply.hijack().raw.end('hijacked')) },
  'writes its head and returns': async (_, reply) => { reply.raw.writeHead(200); setImmediate(() => reply.raw.end('later')) },
  'sends a look-alike stream': () => Object.assign(new EventEmitter(), { pipe: response => response.end('old') })
}

/**
 * Behind an async hook or error handler, plain Fastify garbles these or ends the process. The first reply stands,
 * so their oracle is plain Fastify with the same hooks in their sync form.
 */
export const HASTY = {
  ...each({ text: 'text', 'an error': error(401) }, payload => ({
    'returns nothing after sending': async (_, reply) => { reply.send(payload) },
    'returns a value after sending': async (_, reply) => { reply.send(payload); return 'second' },
    'returns a value at once after sending': (_, reply) => { reply.send(payload); return 'second' },
    'throws after sending': async (_, reply) => { reply.send(payload); throw error() },
    'throws at once after sending': (_, reply) => { reply.send(payload); throw error() },
    'sends again after sending': (_, reply) => { reply.send(payload); reply.send('second') }
  })),
  'sends again in a microtask': (_, reply) => { reply.send('first'); queueMicrotask(() => reply.send('second')) },
  'sends again after an await': async (_, reply) => { reply.send('first'); await null; reply.send('second') },
  'sends again in a later turn': (_, reply) => { reply.send('first'); setImmediate(() => reply.send('second')) },
  'returns, and sends in a later turn': async (_, reply) => { setImmediate(() => reply.send('second')); return 'first' }
}

/** These work in plain Fastify only while all its hooks are sync. */
export const SYNC_ONLY = {
  'refuses, and sends unless sent': (_, reply) => { reply.code(403).send('no'); if (!reply.sent) reply.code(200).send('secret') },
  'refuses, and sends with headers': (_, reply) => { reply.code(403).send('no'); reply.code(200).header('set-cookie', 'token').send('secret') },
  'refuses, waits, and sends with headers': async (_, reply) => {
    reply.code(403).send('no')
    await turn()
    reply.code(200).header('set-cookie', 'token').send('secret')
  },
  'refuses, waits, and returns a value': async (_, reply) => { reply.code(403).send('no'); await turn(); reply.code(200); return 'secret' },
  'refuses, and sends in a tick': (_, reply) => { reply.code(403).send('no'); process.nextTick(() => reply.code(200).send('secret')) },
  'changes its head after sending': (_, reply) => { reply.header('x-kept', '1').send('ok').code(500).type('text/html').removeHeader('x-kept') },
  'redirects after sending later': (_, reply) => { setImmediate(() => reply.send('ok').redirect('/elsewhere')) },
  'is not found after sending': (_, reply) => { reply.send('ok').callNotFound() },
  'sends a flowing stream': (_, reply) => { reply.send(chunks().on('data', () => {})) },
  'makes its stream flow after sending': (_, reply) => { const stream = chunks(); reply.send(stream); stream.resume() },
  'sends a stream that is piped elsewhere too': (_, reply) => { const stream = chunks(); stream.pipe(new PassThrough()); reply.send(stream) },
  ...each({
    'at once': (write, end) => { write('one'); write('two'); end() },
    'in two turns': (write, end) => { write('one'); turn().then(turn).then(turn).then(() => { write('two'); end() }) },
    'nothing to': (write, end) => end()
  }, write => ({
    'sends an old-style stream, and writes': (_, reply) => { const [stream, start] = oldStream(write); reply.send(stream); start() }
  }))
}
