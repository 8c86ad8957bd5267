import { join } from 'node:path'
import fastifyStatic from '@fastify/static'
import t from 'tap'
import { send } from '../helpers/app'
import { beside } from '../helpers/beside'
import { rawRequest } from '../helpers/clients'

const root = join(__dirname, '../fixtures/public')
const SPELLINGS = [
  '/private/secret.txt', '/%70rivate/secret.txt', '/private%2Fsecret.txt', '/private%5Csecret.txt', '//private/secret.txt', '/./private/secret.txt',
  '/private//secret.txt', '/css/../private/secret.txt', '/css/%2e%2e/private/secret.txt', '/css/..%2Fprivate/secret.txt', '/css%2F..%2Fprivate%2Fsecret.txt',
  '/css/.%2E//private/secret.txt', 'http://localhost/private/secret.txt', '/private/secret.txt?/../../css/a',
  '/private/secret.txt#/../../css/a', '/css/%252e%252e/private/secret.txt'
]

for (const wildcard of [true, false]) {
  const withStatic = (name, test) => beside(t, `${name}, wildcard ${wildcard}`, fastifyStatic, { root, wildcard }, test)

  withStatic('no spelling of a guarded file is served', async (t, start) => {
    for (const mapping of [{ include: '/private/**' }, { exclude: '/css/**' }]) {
      const { app } = await start(() => [{ ...mapping, preHandle: request => request.query.key === 'right' }])
      t.equal((await rawRequest(app, '/css/site.css')).status, 200)
      t.equal((await rawRequest(app, '/private/secret.txt?key=right')).status, 200)
      for (const target of SPELLINGS) t.match((await rawRequest(app, target)).status, /^40[034]$/, target)
    }
  })

  withStatic('a file is a stream that postHandle can add headers to', async (t, start) => {
    const { app, trace } = await start(trace => [trace.spy('a', { postHandle: (_, reply) => reply.header('cache-control', 'max-age=60') })])
    const { headers } = await send(app, '/css/site.css')
    await trace.until('a.after')
    t.match(headers, { 'cache-control': 'max-age=60', 'content-type': /^text\/css/ })
    t.strictSame([trace.take(), trace.endings.a.outcome], [['a.pre', 'a.post', 'a.concurrent', 'a.after'], 'completed'])

    t.equal((await send(app, { url: '/css/site.css', headers: { 'if-none-match': headers.etag } })).statusCode, 304)
    await trace.until('a.after')
    t.has(trace.endings.a, { outcome: 'completed', status: 304 })
  })

  withStatic('a missing file runs each callback once', async (t, start) => {
    const { app, trace } = await start(trace => [trace.spy('a')])
    t.equal((await send(app, '/css/missing.css')).statusCode, 404)
    t.strictSame([trace.events, trace.endings.a], [['a.pre', 'a.post', 'a.after'], { outcome: 'completed', error: undefined, status: 404 }])
  })

  withStatic('a guard that returns reply.sendFile() stops', async (t, start) => {
    for (const [file, status] of [['denied.html', 403], ['missing.html', 404]]) {
      for (const preHandle of [(_, reply) => reply.code(403).sendFile(file), async (_, reply) => reply.code(403).sendFile(file)]) {
        const { app, trace } = await start(trace => [trace.spy('a'), { preHandle }])
        app.get('/guarded', trace.handler())
        t.equal((await send(app, '/guarded')).statusCode, status)
        await trace.until('a.after')
        t.strictSame([trace.events, trace.endings.a.outcome], [['a.pre', 'a.after'], 'stopped'])
      }
    }
  })
}
