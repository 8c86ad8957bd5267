import { PassThrough } from 'node:stream'
import t from 'tap'
import { ModelAndView } from '../../lib'
import { send, setUp, withViews } from '../helpers/app'
import { tx } from '../helpers/replies'
import { gate, settle, turn } from '../helpers/trace'

// A hijack counts until the request has a reply, and after that only for a callback.

t.test('a hijack closes a second reply that was still in doubt', async t => {
  const stream = new PassThrough()
  const { app, trace } = await setUp(t, trace => [trace.spy('a', {
    async postHandle (_, reply) {
      await turn()
      reply.send(stream).hijack().raw.end('by hand')
    }
  })])
  t.equal((await send(app.get('/', trace.handler()), '/')).body, 'by hand')
  t.strictSame([stream.destroyed, trace.events.at(-1)], [true, 'a.after'])
})

t.test('postHandle may hijack in place of a Response', async t => {
  const { app, trace } = await setUp(t, trace => [trace.spy('a', { postHandle (_, reply) { reply.raw.writeHead(202); reply.hijack().raw.end('by hand') } })])
  t.match(await send(app.get('/', async () => new Response('theirs', { status: 503 })), '/'), { statusCode: 202, body: 'by hand' })
  t.equal(trace.endings.a.outcome, 'completed')
})

t.test('a hijack stands against a page that is being rendered', async t => {
  const { app } = await setUp(t, () => [], { before: withViews() })
  app.get('/', (_, reply) => { reply.send(new ModelAndView('hello.eta')).hijack().raw.end('by hand') })
  const rendered = gate()
  app.addHook('onRequest', async (_, reply) => { reply.viewAsync = async () => rendered.open() })
  t.equal((await app.inject('/')).body, 'by hand')
  await rendered.then(settle)
  t.strictSame(app.logs, [])
})

t.test('a hijack after a send comes too late', async t => {
  for (const interceptor of [tx, { around: (...args) => args[3]().then(settle) }, { postHandle: settle }]) {
    const { app } = await setUp(t, () => [interceptor])
    app.get('/sync', (_, reply) => { reply.send('ok'); reply.hijack() })
    app.get('/async', async (_, reply) => { reply.send('ok'); await null; reply.hijack() })
    for (const url of ['/sync', '/async']) t.equal((await app.inject(url)).body, 'ok')
  }
})
