// Preloaded by `npm run test:build`: the tests that import an entry of lib/ get what is shipped in its place.
const Module = require('node:module')
const { join } = require('node:path')

const BUILT = new Map(['.', 'stock'].map(entry => [join(__dirname, '../lib', entry, 'index.ts'), join(__dirname, '../dist', entry, 'index.js')]))
const resolve = Module._resolveFilename
Module._resolveFilename = function (...args) {
  const file = resolve.apply(this, args)
  return BUILT.get(file) ?? file
}
