import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import t from 'tap'
import interceptorsPlugin from '../../lib'
import { has } from '../helpers/versions'

// The peer range admits releases that do not exist yet. Each test changes a copy of Fastify as one of them might.

const UNSUPPORTED = 'FST_INTERCEPTORS_UNSUPPORTED_FASTIFY'
const original = dirname(require.resolve('fastify'))

/** Each edit is a file in lib/, a text in it, and what to put in its place. */
function changedApp (t, ...edits) {
  // Beside the original, so that the copy finds its dependencies.
  mkdirSync(join(original, '../.cache'), { recursive: true })
  const folder = mkdtempSync(join(original, '../.cache/fastify-'))
  for (const name of ['package.json', 'fastify.js', 'lib']) cpSync(join(original, name), join(folder, name), { recursive: true })
  for (const [name, text, replacement] of edits) {
    const file = join(folder, 'lib', name)
    const source = readFileSync(file, 'utf8')
    if (!source.includes(text)) throw new Error(`${name} no longer has ${text}`)
    writeFileSync(file, source.replaceAll(text, replacement))
  }
  const logs = []
  const app = Object.assign(require(folder)({ logger: { stream: { write: line => logs.push(line) } } }), { logs })
  t.teardown(() => app.close().catch(() => {}).then(() => rmSync(folder, { recursive: true })))
  return app
}

t.test('start-up fails where a symbol is renamed, and the check calls no hook and logs nothing', async t => {
  for (const name of [
    '', 'context', 'hooks', 'children', 'Reply', 'Request',
    ...['isError', 'startTime', 'headers', 'serializer', 'trailers', 'hasStatusCode'].map(each => `reply.${each}`)
  ]) {
    const app = name === '' ? changedApp(t) : changedApp(t, ['symbols.js', `'fastify.${name}'`, "'fastify.renamed'"])
    for (const hook of ['onRequest', 'onSend', 'onResponse', 'onError', 'onRoute']) app.addHook(hook, () => app.logs.push(hook))
    const error = await app.register(interceptorsPlugin).ready().then(() => undefined, error => error)
    t.strictSame([error?.code, error?.message.includes(`fastify.${name}`), app.logs], name === '' ? [undefined, undefined, []] : [UNSUPPORTED, true, []], name)
  }
})

t.test('start-up fails where reply.sent or a list of hooks is gone', { skip: !has.carefulErrorPath }, async t => {
  for (const edit of [['reply.js', '  sent: {', '  isSent: {'], ['hooks.js', 'this.onRequest = []', 'this.onRequest = new Set()']]) {
    await t.rejects(changedApp(t, edit).register(interceptorsPlugin).ready(), { code: UNSUPPORTED })
  }
})

t.test('start-up fails where printRoutes no longer shows the router\'s entries', async t => {
  const app = changedApp(t, ['route.js', 'printRoutes: router.prettyPrint.bind(router)', 'printRoutes: ({ method }) => router.prettyPrint({ method })'])
  await t.rejects(app.register(interceptorsPlugin).get('/', () => 'ok').ready(), { code: UNSUPPORTED, message: /buildPrettyMeta/ })
})

t.test("the handler stays shut where a route's hooks are read from a copy", { skip: !has.carefulErrorPath }, async t => {
  const app = changedApp(t, ['route.js', 'context[hook] = toSet.length ? toSet : null', 'context[hook] = context[hook + "Copy"] = toSet.length ? toSet : null'],
    ['handle-request.js', '].preHandler', '].preHandlerCopy'])
  await app.register(interceptorsPlugin, { interceptors: [{ include: '/guarded', hook: 'handler', preHandle: () => false }, { preHandle: () => true }] })
  app.get('/guarded', () => 'secret').get('/open', () => 'ok')
  for (let count = 0; count < 2; count++) t.strictSame([(await app.inject('/guarded')).json().code, (await app.inject('/open')).body], [UNSUPPORTED, 'ok'])
})

t.test("a route is shut where its hooks are in another order, and does not lose the app's own", { skip: !has.carefulErrorPath }, async t => {
  const app = changedApp(t, ['route.js', 'context[hook] = toSet.length ? toSet : null', 'context[hook] = toSet.length ? toSet.reverse() : null'])
  await app.register(interceptorsPlugin)
  app.get('/', { preHandler: async (_, reply) => reply.code(401).send() }, () => 'secret')
  for (let count = 0; count < 2; count++) t.equal((await app.inject('/')).json().code, UNSUPPORTED)
})

t.test('a guard runs though a hook rewrites the URL, where reply.sent is not read before that hook', { skip: !has.carefulErrorPath }, async t => {
  for (const edits of [
    [],
    [['hooks.js', 'if (reply.sent === true) return undefined', '']],
    [[
      'hooks.js',
      'iterator(functions[i++], request, reply, next)',
      'i === 0 ? functions[i++](request, reply, next) : iterator(functions[i++], request, reply, next)'
    ]]
  ]) {
    const app = changedApp(t, ...edits)
    app.addHook('onRequest', async request => { request.raw.url = '/files/public' })
    app.register(async scope => { scope.get('/files/*', request => request.params['*']) })
    await app.register(interceptorsPlugin, { patternCheck: 'off', interceptors: [{ include: '/files/private/**', preHandle: () => false }] })
    for (let count = 0; count < 2; count++) {
      t.strictSame(
        [(await app.inject('/files/private/a')).statusCode, (await app.inject('/files/open')).body],
        [403, 'open']
      )
    }
    t.equal(
      /FirstSight/.test(app.printRoutes({ includeHooks: true, method: 'GET' })),
      edits.length > 0,
      'the hook that sees to it stays only where it is needed'
    )
  }
})

t.test('a guard runs under either reading of a semicolon where the top level is not reported, as in Fastify 6', { skip: !has.carefulErrorPath }, async t => {
  const app = changedApp(t, [
    'initial-config-validation.js',
    'return deepFreezeObject(opts)',
    'delete opts.useSemicolonDelimiter; return deepFreezeObject(opts)'
  ])
  await app.register(interceptorsPlugin, { interceptors: [{ include: '/a', preHandle: () => false }] })
  t.equal((await app.get('/*', () => 'secret').inject('/a;v=1')).statusCode, 403)
})
