import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { basename, dirname, join } from 'node:path'
import { snippetsOf } from './markdown'

// Type-checks the docs' TypeScript snippets against the build, and checks their links and error codes.

const root = join(__dirname, '..')
const pages = [join(root, 'README.md'), ...readdirSync(join(root, 'docs')).filter(name => name.endsWith('.md')).map(name => join(root, 'docs', name))]
const read = (...path: string[]): string => readFileSync(join(root, ...path), 'utf8')

for (const page of pages) {
  for (const [, link = ''] of readFileSync(page, 'utf8').matchAll(/\]\((?!https?:)([^)#]+)/g)) {
    assert(existsSync(join(dirname(page), link)), `${basename(page)} links to ${link}, which is missing`)
  }
}
for (const [, code = ''] of read('lib', 'errors.ts').matchAll(/coded\('(\w+)'/g)) {
  assert(read('docs', 'api.md').includes(`\`${code}\``), `docs/api.md lacks the error code ${code}`)
}

// Inside the checkout, so that the snippets find their packages. Each may take an `app` for granted.
const folder = join(root, '.snippets')
rmSync(folder, { recursive: true, force: true })
mkdirSync(folder)
writeFileSync(join(folder, 'app.d.ts'), "declare const app: import('fastify').FastifyInstance\n")
writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ extends: '../tsconfig.json', compilerOptions: { paths: {} }, include: ['*.mts', 'app.d.ts'] }))
const files = pages.flatMap(page => snippetsOf(page, 'ts').map((code, index) => ({ name: `${basename(page, '.md')}-${index + 1}.mts`, code })))
assert(files.length > 0, 'The docs have no TypeScript snippets')
for (const { name, code } of files) writeFileSync(join(folder, name), code)
execFileSync('npx', ['tsc', '-p', folder], { cwd: root, stdio: 'inherit' })
rmSync(folder, { recursive: true })
console.log(`${files.length} snippets type-check`)
