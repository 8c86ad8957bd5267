import { Readable } from 'node:stream'
import { fastifyRequestContext, requestContext } from '@fastify/request-context'
import t from 'tap'
import { beside } from '../helpers/beside'
import { protocols } from '../helpers/clients'
import { gate } from '../helpers/trace'

const options = { defaultStoreValues: request => ({ url: request.url }) }
const { open } = protocols['HTTP/1.1']

function looking (trace, seen, hook) {
  const look = name => () => { seen[name] = requestContext.get('url') }
  return trace.spy('a', {
    hook,
    preHandle: () => look('pre')() ?? true,
    around: (request, reply, context, next) => look('around')() ?? next(),
    postHandle: look('post'),
    afterConcurrentHandlingStarted: look('concurrent'),
    afterCompletion: look('after')
  })
}

for (const leaves of [false, true]) {
  beside(t, `the store is visible in every callback${leaves ? ', after an abort' : ''}`, fastifyRequestContext, options, async (t, start) => {
    const seen = {}
    const work = gate()
    const { app, trace } = await start(trace => [looking(trace, seen)])
    app.post('/a', (_, reply) => {
      trace.push('handler')
      work.then(() => reply.send(Readable.from(['x'])))
    })
    const client = await open(app, '/a', { method: 'POST', body: '{}' })
    await trace.until('handler')
    if (leaves) await client.leave()
    work.open()
    await trace.until('a.after')
    t.strictSame(seen, { pre: '/a', around: '/a', post: '/a', concurrent: '/a', after: '/a' })
  })
}

beside(t, 'an onRequest interceptor sees the store only if it comes after', fastifyRequestContext, options, async (t, start, place) => {
  const seen = {}
  const { app, trace } = await start(trace => [looking(trace, seen, 'onRequest')])
  app.post('/a', trace.handler())
  const client = await open(app, '/a', { method: 'POST', body: '{', length: 9 })
  await trace.until('a.pre')
  await client.leave()
  await trace.until('a.after')
  const url = place === 'before' ? '/a' : undefined
  t.strictSame(seen, { pre: url, around: url, after: url })
})
