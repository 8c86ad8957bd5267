import { execFileSync } from 'node:child_process'
import { rmSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { build } from 'esbuild'

// Builds dist/: the declarations, and for each entry one CommonJS bundle and an ES module that hands on its exports.
// In one file, V8 reaches a function without going through a module's exports.

const root = join(__dirname, '..')
const dist = join(root, 'dist')
const load = createRequire(__filename)

async function bundle (entry: string): Promise<void> {
  const outfile = join(dist, entry, 'index.js')
  await build({ entryPoints: [join(root, 'lib', entry, 'index.ts')], outfile, bundle: true, packages: 'external', platform: 'node', target: 'node20', sourcemap: true })

  const names = Object.keys(load(outfile) as object)
  writeFileSync(join(dist, entry, 'esm.mjs'), [
    "import bundle from './index.js'",
    `export const { ${names.filter(name => name !== 'default').join(', ')} } = bundle`,
    ...names.includes('default') ? ['export default bundle'] : []
  ].map(line => `${line}\n`).join(''))
}

rmSync(dist, { recursive: true, force: true })
execFileSync(process.execPath, [load.resolve('typescript/bin/tsc'), '-p', 'tsconfig.build.json'], { cwd: root, stdio: 'inherit' })
Promise.all(['.', 'stock'].map(bundle)).catch((error: unknown) => {
  console.error(error)
  process.exitCode = 1
})
