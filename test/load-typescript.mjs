// Loads TypeScript for tap. tsx is quick, but its helpers would count as uncovered code, and without the sources in its maps every file counts as
// covered. So lib/ is compiled by TypeScript, once for all test files.
import 'tsx'
import { createHash } from 'node:crypto'
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join, sep } from 'node:path'

const require = createRequire(import.meta.url)
const root = join(import.meta.dirname, '..')
const cache = join(root, 'node_modules', '.cache', 'compiled-lib')
const compilerOptions = { module: 'commonjs', target: 'es2023', useDefineForClassFields: false, esModuleInterop: true, inlineSourceMap: true, inlineSources: true }

function compiled (fileName) {
  const source = readFileSync(fileName, 'utf8')
  const file = join(cache, createHash('sha256').update(JSON.stringify([compilerOptions, fileName, source])).digest('hex'))
  if (!existsSync(file)) {
    mkdirSync(cache, { recursive: true })
    // Another test file may be reading it.
    writeFileSync(`${file}.${process.pid}`, require('typescript').transpileModule(source, { fileName, compilerOptions }).outputText)
    renameSync(`${file}.${process.pid}`, file)
  }
  return readFileSync(file, 'utf8')
}

// Node 20 has no other hook for `require`.
const { extensions } = require
const loadWithTsx = extensions['.ts']
extensions['.ts'] = (module, file) => file.startsWith(join(root, 'lib', sep)) ? module._compile(compiled(file), file) : loadWithTsx(module, file)
