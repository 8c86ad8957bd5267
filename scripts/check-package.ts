import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { snippetsOf } from './markdown'

// Installs the package outside the checkout, from `npm pack` and from git (the last commit), and uses it there.

const root = join(__dirname, '..')
const scratch = mkdtempSync(join(tmpdir(), 'fastify-interceptors-'))
const run = (cwd: string, command: string, ...args: string[]): string => execFileSync(command, args, { cwd, encoding: 'utf8', timeout: 600_000 })

const CONSUMER = `
import assert from 'node:assert/strict'
import { createRequire } from 'node:module'
import Fastify from 'fastify'
import * as imported from 'fastify-interceptors'

const require = createRequire(import.meta.url)
const required = require('fastify-interceptors')
const names = ['ModelAndView', 'default', 'defineInterceptor', 'fromHook', 'interceptorsPlugin', 'observer', 'refuse', 'shortCircuit', 'signalOf', 'stateOf', 'swaggerTransform']
assert.deepEqual(Object.keys(imported).sort(), names)
assert.deepEqual(Object.keys(required).sort(), names)
for (const name of names) assert.equal(imported[name], required[name], name)
assert.equal(imported.default, required)

assert.deepEqual(Object.keys(require.cache).filter(file => /fastify-interceptors.dist.stock|node_modules.(lru-cache|negotiator|on-headers|vary)/.test(file)), [])
const stock = await import('fastify-interceptors/stock')
const stockNames = ['accessLog', 'cache', 'cacheControl', 'deprecation', 'envelope', 'idempotency', 'idempotencyTableSql', 'isConflict', 'localeChange', 'requireRole', 'retry', 'serverTiming', 'summaryOf', 'timeLimit', 'transaction']
assert.deepEqual(Object.keys(stock).sort(), stockNames)
for (const name of stockNames) assert.equal(stock[name], require('fastify-interceptors/stock')[name], name)

const app = Fastify()
app.register(required, { interceptors: [{ include: '/admin/**', preHandle: () => false }, stock.envelope(), stock.cache({ ttl: 1000 }), stock.localeChange({ locales: ['en'] })] })
app.get('/*', async () => 1)
const origin = await app.listen({ port: 0, host: '127.0.0.1' })
assert.equal((await fetch(origin + '/%61dmin/x')).status, 403)
for (const status of [/miss/, /hit/]) {
  const response = await fetch(origin + '/open')
  assert.deepEqual(await response.json(), { data: 1 })
  assert.match(response.headers.get('cache-status'), status)
}
await app.close()
`

try {
  run(root, 'npm', 'pack', '--silent', '--pack-destination', scratch)
  const tarball = join(scratch, String(readdirSync(scratch)[0]))
  console.log(run(root, 'npx', 'publint', '--strict', tarball), run(root, 'npx', 'attw', tarball))

  const usage = snippetsOf(join(root, 'README.md'), 'js').join('')
  const promised = snippetsOf(join(root, 'README.md'), 'text').join('').split('\n').filter(line => line !== '')
  assert(promised.length > 0, "The README's snippets do not say what they print")

  for (const [name, source] of Object.entries({ pack: tarball, git: `git+${pathToFileURL(root).href}` })) {
    const project = join(scratch, name)
    mkdirSync(project)
    for (const [file, text] of Object.entries({ 'package.json': '{}', 'consumer.mjs': CONSUMER, 'usage.mjs': usage })) writeFileSync(join(project, file), text)
    run(project, 'npm', 'install', '--no-audit', '--no-fund', '--loglevel=error', 'fastify@5', source)
    run(project, process.execPath, 'consumer.mjs')
    assert.deepEqual(run(project, process.execPath, 'usage.mjs').trim().split('\n'), promised)
    console.log(`Installed from ${name}, it serves an intercepted request and runs the README's snippets`)
  }
} finally {
  rmSync(scratch, { recursive: true })
}
