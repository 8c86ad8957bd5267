import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { join } from 'node:path'

/** Runs the example as `npm start` does. `until(pattern)` waits for its output. */
export function startExample (t, port = '0', env = {}) {
  // Optimizing PGlite's WebAssembly takes longer than these tests do.
  const child = spawn(process.execPath, ['--liftoff-only', '--import', 'tsx', 'example/server.ts'], {
    cwd: join(__dirname, '../..'),
    env: { PATH: process.env.PATH, PORT: port, ...env }
  })
  const exited = once(child, 'close').then(([code]) => code)
  t.teardown(() => child.kill() && exited)
  let output = ''
  for (const stream of [child.stdout, child.stderr]) stream.on('data', chunk => { child.emit('output', output += chunk) })

  async function until (pattern) {
    while (!pattern.test(output)) {
      await Promise.race([once(child, 'output'), exited.then(() => pattern.test(output) || Promise.reject(new Error(output)))])
    }
    return pattern.exec(output)
  }
  return { child, until, exited, address: async () => (await until(/runs at (\S+)/))[1] }
}
