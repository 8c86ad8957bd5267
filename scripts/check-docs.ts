import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { basename, dirname, join } from 'node:path'
import { FAIL_ON_WARNING, followPage, namesFile } from './follow-page'
import { anchorsOf, snippetsOf } from './markdown'

// Compiles and runs the docs' snippets against the build, and checks their links and error codes.

const root = join(__dirname, '..')
const docs = readdirSync(join(root, 'docs')).filter(name => name.endsWith('.md')).map(name => join(root, 'docs', name))
const pages = [join(root, 'README.md'), join(root, 'CONTRIBUTING.md'), join(root, 'bench', 'README.md'), ...docs]
const read = (...path: string[]): string => readFileSync(join(root, ...path), 'utf8')
const isShipped = (path: string): boolean => ['README.md', 'CONTRIBUTING.md', 'LICENSE'].some(name => path === join(root, name)) || dirname(path) === join(root, 'docs')

for (const page of pages) {
  for (const [, link = '', anchor] of readFileSync(page, 'utf8').matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)]+))?\)/g)) {
    const target = link === '' ? page : join(dirname(page), link)
    assert(existsSync(target) && (anchor === undefined || anchorsOf(target).includes(anchor)), `${basename(page)} links to ${link}#${anchor ?? ''}, which is missing`)
    assert(!isShipped(page) || isShipped(target), `${basename(page)} links to ${link}, which the package does not ship`)
  }
}
for (const [, code = ''] of (read('lib', 'errors.ts') + read('lib', 'stock', 'errors.ts')).matchAll(/coded\('(\w+)'/g)) {
  assert(read('docs', 'errors.md').includes(`\`${code}\``), `docs/errors.md lacks the error code ${code}`)
}

for (const page of docs) {
  assert(page.endsWith('README.md') || read('docs', 'README.md').includes(`](${basename(page)}`), `The index lacks ${basename(page)}`)
}

/**
 * Each TypeScript snippet may take an `app` for granted. This creates one, starts it, and sends it a request. Its one
 * route has every path, so that a snippet's patterns match something. The request misses that route's constraint, and so
 * reaches no Redis and no database.
 */
const RUNNER = `
import Fastify from 'fastify'
import interceptorsPlugin from 'fastify-interceptors'

for (const name of process.argv.slice(2)) {
  const app = globalThis.app = Fastify()
  await app.register(interceptorsPlugin)
  await import('./' + name)
  // A snippet may have started the app itself.
  try { app.all('/*', { constraints: { version: '9.0.0' } }, async () => '') } catch {}
  await app.inject('/')
  await app.close()
  // A warning is emitted after this turn.
  await new Promise(setImmediate)
}
process.exit()
`

async function main (): Promise<void> {
  // Inside the checkout, so that the snippets find their packages.
  const folder = join(root, '.snippets')
  rmSync(folder, { recursive: true, force: true })
  mkdirSync(folder)
  const snippets = pages.flatMap(page => snippetsOf(page, 'ts').filter(code => !namesFile(code)).map((code, index) => ({ name: `${basename(page, '.md')}-${index + 1}`, code })))
  assert(snippets.length > 0, 'The docs have no TypeScript snippets')
  for (const { name, code } of snippets) writeFileSync(join(folder, `${name}.mts`), code)
  writeFileSync(join(folder, 'app.d.ts'), "declare const app: import('fastify').FastifyInstance\n")
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ extends: '../tsconfig.json', compilerOptions: { paths: {}, noEmit: false }, include: ['*.mts', 'app.d.ts'] }))
  writeFileSync(join(folder, 'run.mjs'), RUNNER)
  execFileSync('npx', ['tsc', '-p', folder], { cwd: root, stdio: 'inherit' })
  execFileSync(process.execPath, [...FAIL_ON_WARNING, 'run.mjs', ...snippets.map(({ name }) => `${name}.mjs`)], { cwd: folder, stdio: 'inherit', timeout: 120_000 })
  console.log(`${snippets.length} TypeScript snippets compile and run`)

  for (const page of docs.filter(each => snippetsOf(each, 'js').length > 0)) await followPage(page, join(folder, basename(page, '.md')))
  rmSync(folder, { recursive: true })
}

main().catch((error: unknown) => {
  console.error(error)
  process.exit(1)
})
