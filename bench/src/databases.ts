import { type ChildProcess, execFileSync, spawn, type SpawnOptions } from 'node:child_process'
import { once } from 'node:events'
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs'
import { type AddressInfo, createServer, type Socket } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

// The one Redis and the one PostgreSQL that all contenders of a run share. They inherit the addresses.

export const redisUrl = (): string => String(process.env.BENCH_REDIS_URL)
export const postgresUrl = (): string => String(process.env.BENCH_POSTGRES_URL)

async function freePort (): Promise<string> {
  const probe = createServer().listen(0, '127.0.0.1')
  await once(probe, 'listening')
  const { port } = probe.address() as AddressInfo
  await once(probe.close(), 'close')
  return String(port)
}

async function launch (command: string, args: string[], options: SpawnOptions): Promise<ChildProcess> {
  const server = spawn(command, args, { ...options, stdio: ['ignore', 'pipe', 'pipe'] })
  const outputs = [server.stdout, server.stderr] as Socket[]
  await new Promise<void>((resolve, reject) => {
    server.on('error', cause => { reject(new Error(`The benchmark needs ${command}`, { cause })) })
    server.on('exit', code => { reject(new Error(`${command} has ended with ${String(code)}`)) })
    for (const output of outputs) output.on('data', (chunk: Buffer) => { if (/ready to accept connections/i.test(chunk.toString())) resolve() })
  })
  for (const handle of [server, ...outputs]) handle.unref()
  return server
}

/** It runs until this process ends. */
export async function startRedis (): Promise<void> {
  const port = await freePort()
  const server = await launch('redis-server', ['--port', port, '--bind', '127.0.0.1', '--dir', tmpdir(), '--dbfilename', `bench-${port}.rdb`, '--save', ''], {})
  process.on('exit', () => server.kill('SIGKILL'))
  process.env.BENCH_REDIS_URL = `redis://127.0.0.1:${port}`
}

/** It runs until this process ends. */
export async function startPostgres (schema: string): Promise<void> {
  const debian = '/usr/lib/postgresql'
  const bin = (name: string): string => existsSync(debian) ? join(debian, String(readdirSync(debian).sort().at(-1)), 'bin', name) : name
  const folder = mkdtempSync(join(tmpdir(), 'bench-postgres-'))
  // PostgreSQL refuses to run as root.
  const options = { cwd: folder, ...process.getuid?.() === 0 && { uid: 65534, gid: 65534 } }
  if (options.uid !== undefined) chownSync(folder, 65534, 65534)
  const port = await freePort()
  execFileSync(bin('initdb'), ['-D', folder, '-U', 'bench', '-A', 'trust', '--no-sync', '--no-locale', '-E', 'UTF8'], options)
  execFileSync(bin('postgres'), ['--single', '-j', '-D', folder, 'postgres'], { ...options, input: schema, stdio: ['pipe', 'ignore', 'ignore'] })
  await launch(bin('postgres'), ['-D', folder, '-p', port, '-h', '127.0.0.1', '-k', folder, '-F'], options)
  process.on('exit', () => {
    execFileSync(bin('pg_ctl'), ['stop', '-D', folder, '-m', 'immediate'], options)
    rmSync(folder, { recursive: true })
  })
  process.env.BENCH_POSTGRES_URL = `postgres://bench@127.0.0.1:${port}/postgres`
}
