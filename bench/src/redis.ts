import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { type AddressInfo, createServer } from 'node:net'
import { tmpdir } from 'node:os'

// The one Redis that all contenders of a run share. They inherit its address.

export const redisUrl = (): string => String(process.env.BENCH_REDIS_URL)

/** It runs until this process ends. */
export async function startRedis (): Promise<void> {
  const probe = createServer().listen(0, '127.0.0.1')
  await once(probe, 'listening')
  const { port } = probe.address() as AddressInfo
  await once(probe.close(), 'close')

  const server = spawn('redis-server', ['--port', String(port), '--bind', '127.0.0.1', '--dir', tmpdir(), '--dbfilename', `bench-${port}.rdb`, '--save', ''], { stdio: ['ignore', 'pipe', 'inherit'] })
  process.on('exit', () => server.kill('SIGKILL'))
  await new Promise<void>((resolve, reject) => {
    server.on('error', cause => { reject(new Error('The case "redis" needs redis-server on PATH', { cause })) })
    server.on('exit', code => { reject(new Error(`redis-server has ended with ${String(code)}`)) })
    server.stdout.on('data', (chunk: Buffer) => { if (/ready to accept connections/i.test(chunk.toString())) resolve() })
  })
  server.stdout.destroy()
  server.unref()
  process.env.BENCH_REDIS_URL = `redis://127.0.0.1:${port}`
}
