// The types of the `import` entry. The build writes its code, which hands on the bundle's exports.
export * from './index.js'
