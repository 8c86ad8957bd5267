import { readFileSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'

// The libraries' previous major versions and their prereleases, each in a folder with a package.json of its own.

export const previous = createRequire(join(__dirname, 'previous/package.json'))
export const next = createRequire(join(__dirname, 'next/package.json'))

/** Prisma 6 with its Rust engine. The native build is a download, so this loads the WebAssembly build that the package has. */
export function prisma6 (provider) {
  const folder = join(__dirname, `previous/node_modules/prisma-on-${provider}`)
  globalThis[`engineFor_${provider}`] ??= new WebAssembly.Module(readFileSync(join(folder, 'query_engine_bg.wasm')))
  writeFileSync(join(folder, 'wasm-worker-loader.mjs'), `export default { default: globalThis.engineFor_${provider} }`)
  return previous(join(folder, 'wasm.js'))
}
