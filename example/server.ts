import { DEMO_ACCOUNTS } from './accounts'
import { buildApp } from './app'

async function main (): Promise<void> {
  const port = process.env.PORT || '3000'
  if (!/^\d+$/.test(port) || Number(port) > 65535) throw new Error(`PORT is "${port}". Give a number from 0 to 65535.`)

  const app = await buildApp({ logger: { base: null }, databaseUrl: process.env.DATABASE_URL || undefined, redisUrl: process.env.REDIS_URL || undefined })
  const address = await app.listen({ host: '127.0.0.1', port: Number(port) }).catch(async (error: unknown) => app.close().then(() => Promise.reject(error)))
  console.log(`\n${app.printInterceptors()}\nThe example runs at ${address}\n  see each way through a chain at ${address}/lifecycle`)
  for (const { name, password, roles } of DEMO_ACCOUNTS) console.log(`  log in as ${name} / ${password} (${roles.join(', ')})`)
  // PGlite's timers would keep the process for some seconds more.
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => { app.close().then(() => process.exit(), exitWith) })
}

function exitWith (error: unknown): never {
  const { code, message } = error as NodeJS.ErrnoException
  console.error(code === 'EADDRINUSE' ? `${message}. Choose another port, as in PORT=3001 npm start.` : message)
  process.exit(1)
}

main().catch(exitWith)
