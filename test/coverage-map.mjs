import { readdirSync } from 'node:fs'

const sources = readdirSync('lib', { recursive: true }).map(file => `lib/${file}`).filter(file => file.endsWith('.ts'))

// `npm run test:servers` measures the files that speak to Redis and to the database libraries, and `npm test` the rest.
const needsServer = file => /stores.redis|libraries.(?!index|library|pglite)/.test(file)

// The example's tests load the plugin through other compilers, whose positions would garble the report.
export default test => test.includes('example') ? null : sources.filter(file => needsServer(file) === test.includes('.servers.'))
