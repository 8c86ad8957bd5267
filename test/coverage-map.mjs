import { readdirSync } from 'node:fs'

// `npm run test:servers` tests the files that speak to Redis and to the database libraries.
const sources = readdirSync('lib', { recursive: true }).map(file => `lib/${file}`).filter(file => file.endsWith('.ts') && !/stores.redis|libraries.(?!index|library|pglite)/.test(file))

// The example's tests load the plugin through other compilers, whose positions would garble the report.
export default test => test.includes('example') ? null : sources
