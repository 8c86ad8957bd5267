import t from 'tap'
import interceptorsPlugin from '../../lib'
import { newApp, send } from '../helpers/app'
import { seen } from '../helpers/replies'
import { Trace } from '../helpers/trace'

// `reply.callNotFound()` from a scope that is not the plugin's own.

const CALLERS = {
  'a handler': { handler (_, reply) { reply.callNotFound() } },
  'an async handler': { handler: async (_, reply) => reply.callNotFound() },
  onRequest: { onRequest (_, reply) { reply.callNotFound() }, handler: () => 'found' }
}

for (const [name, caller] of Object.entries(CALLERS)) {
  t.test(`${name} outside the plugin's scope reaches a not-found handler inside it`, async t => {
    const app = newApp(t)
    const trace = new Trace()
    const guard = trace.spy('a', { preHandle: ({ query }) => !query.stranger, beforeSend: (_, __, ___, body) => `${body}!` })
    await app.register(async inner => {
      await inner.register(interceptorsPlugin, { interceptors: [guard] })
      inner.setNotFoundHandler((_, reply) => reply.code(404).send('nothing'))
      inner.get('/inside', () => 'inside')
    })
    app.get('/outside', caller).get('/plain', () => 'plain')

    for (let count = 0; count < 2; count++) {
      t.strictSame(seen(await send(app, '/outside')), [404, 'nothing!'])
      t.strictSame(trace.take(), ['a.pre', 'a.post', 'a.after'])
    }
    t.equal((await send(app, '/outside?stranger=1')).statusCode, 403)
    t.strictSame([(await send(app, '/inside')).body, (await send(app, '/plain')).body], ['inside!', 'plain'])
  })

  t.test(`${name} in a scope that has its own onSend, and came before the plugin`, async t => {
    const app = newApp(t)
    const trace = new Trace()
    await app.register(async early => {
      early.addHook('onSend', async (_, reply) => { reply.header('x-early', 'yes') })
      early.get('/', caller)
    })
    await app.register(interceptorsPlugin, { interceptors: [trace.spy('a')] })
    const { statusCode, headers } = await send(app, '/')
    t.strictSame([statusCode, headers['x-early']], [404, 'yes'])
    t.strictSame(trace.take().filter(event => event !== 'a.post'), ['a.pre', 'a.after'])
  })
}
