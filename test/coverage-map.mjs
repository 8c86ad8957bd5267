import { readdirSync } from 'node:fs'

// `npm run test:servers` tests the file that speaks to Redis.
const sources = readdirSync('lib', { recursive: true }).map(file => `lib/${file}`).filter(file => file.endsWith('.ts') && !file.endsWith('redis.ts'))

// The example's tests load the plugin through other compilers, whose positions would garble the report.
export default test => test.includes('example') ? null : sources
