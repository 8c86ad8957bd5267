// Loads TypeScript for tap, from a cache that all test files share. lib/ is compiled by TypeScript, as esbuild's helpers would count as uncovered code.
const { createHash } = require('node:crypto')
const { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } = require('node:fs')
const Module = require('node:module')
const { join, sep } = require('node:path')

const root = join(__dirname, '..')
const cache = join(root, 'node_modules', '.cache', 'compiled')
const compilerOptions = {
  module: 'commonjs', target: 'es2023', useDefineForClassFields: false, esModuleInterop: true, inlineSourceMap: true, inlineSources: true
}
const compilers = ['typescript', 'esbuild'].map(name => require(`${name}/package.json`).version)

function compile (source, fileName) {
  if (fileName.startsWith(join(root, 'lib', sep))) return require('typescript').transpileModule(source, { fileName, compilerOptions }).outputText
  return require('esbuild').transformSync(source, { loader: 'ts', format: 'cjs', target: 'node20', sourcemap: 'inline', sourcefile: fileName }).code
}

Module._extensions['.ts'] = (module, fileName) => {
  const source = readFileSync(fileName, 'utf8')
  const file = join(cache, createHash('sha256').update(JSON.stringify([compilers, compilerOptions, fileName, source])).digest('hex'))
  if (!existsSync(file)) {
    mkdirSync(cache, { recursive: true })
    // Another test file may be reading it.
    writeFileSync(`${file}.${process.pid}`, compile(source, fileName))
    renameSync(`${file}.${process.pid}`, file)
  }
  module._compile(readFileSync(file, 'utf8'), fileName)
}

// The example imports the package by its name.
const resolve = Module._resolveFilename
Module._resolveFilename = (name, ...rest) => resolve(name.replace(/^fastify-interceptors(?=$|\/stock$)/, join(root, 'lib')), ...rest)

// tap has Node import the test file, so send that one to `require`.
const hook = "export const load = (url, context, next) => url.endsWith('.ts') ? { format: 'commonjs', shortCircuit: true } : next(url, context)"
Module.register(`data:text/javascript,${encodeURIComponent(hook)}`)
