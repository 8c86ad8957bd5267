import assert from 'node:assert/strict'
import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { appendFileSync, mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs'
import { basename, dirname, join } from 'node:path'
import { createInterface } from 'node:readline'
import { blocksOf } from './markdown'

const FILE_NAME = /^\/\/ (\S+\.m[jt]s)\n/
const TEMPLATE_NAME = /^<!-- (\S+) -->\n/

export const FAIL_ON_WARNING = ['--require', join(__dirname, 'fail-on-warning.cjs')]

/**
 * Does what a reader of a page does. A `js` block, or a `ts` block that names a file, goes to the end of that file. A test file is run.
 * The commands of a `console` block are run against a new server.mjs, which must print the `log` block after it.
 */
export async function followPage (page: string, folder: string): Promise<void> {
  const blocks = blocksOf(page)
  mkdirSync(folder)
  for (const [index, { language, code }] of blocks.entries()) {
    const next = blocks[index + 1]
    if (language === 'js' || (language === 'ts' && namesFile(code))) save(code, folder)
    if (language === 'html') append(join(folder, String(TEMPLATE_NAME.exec(code)?.[1])), code.replace(TEMPLATE_NAME, '').trim())
    if (language === 'console') compile(folder)
    if (language === 'console') await runCommands(code, next?.language === 'log' ? next.code.trim().split('\n') : [], folder)
  }
  console.log(`${basename(page)} works as it is written`)
}

export function namesFile (code: string): boolean {
  return FILE_NAME.test(code)
}

/** Strictly, with the repository's own settings. */
function compile (folder: string): void {
  if (!readdirSync(folder).some(name => name.endsWith('.mts'))) return
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ extends: '../tsconfig.json', include: ['*.mts'] }))
  execFileSync('npx', ['tsc', '-p', folder], { stdio: 'inherit' })
}

function append (file: string, text: string): void {
  mkdirSync(dirname(file), { recursive: true })
  appendFileSync(file, text)
}

function save (code: string, folder: string): void {
  const written = FILE_NAME.exec(code)?.[1]
  assert(written !== undefined, `This snippet does not name its file:\n${code}`)
  // A page may show several apps, each with its own server.
  if (written === 'server.mjs') rmSync(join(folder, written), { force: true })
  append(join(folder, written), code.replace('port: 3000', 'port: 0'))
  const name = written.replace(/ts$/, 'js')
  if (!name.endsWith('.test.mjs')) return
  compile(folder)
  const command = code.includes("from 'vitest'") ? ['npx', 'vitest', 'run', '--root', '.'] : [process.execPath, ...code.includes("from 'tap'") ? [] : ['--test']]
  const output = execFileSync(command[0] as string, [...command.slice(1), name], { cwd: folder, encoding: 'utf8', timeout: 120_000 })
  assert.match(output, /pass:? [1-9]|[1-9] passed/, `${name} ran no test`)
}

async function runCommands (session: string, log: readonly string[], folder: string): Promise<void> {
  // A page must not write to a database that the environment happens to name.
  const env = { ...process.env, DATABASE_URL: undefined, no_proxy: '*' }
  const server = spawn(process.execPath, [...FAIL_ON_WARNING, 'server.mjs'], { cwd: folder, env, stdio: ['ignore', 'pipe', 'inherit'], timeout: 120_000 })
  const exited = once(server, 'exit')
  const lines = createInterface(server.stdout)[Symbol.asyncIterator]()
  const nextLine = async (): Promise<string> => String((await lines.next()).value)
  try {
    const { host } = new URL(await nextLine())
    for (const step of session.split(/^\$ /m).slice(1)) {
      const [command = '', ...expected] = step.trim().split('\n')
      const script = `${command.replaceAll('localhost:3000', host)} --silent`
      const output = execFileSync('bash', ['-f', '-c', script], { cwd: folder, env, encoding: 'utf8', timeout: 30_000 })
      assert.equal(output, expected.join('\n'), command)
    }
    const anyDuration = (line: string): string => line.replace(/\d+ ms$/, 'ms')
    for (const line of log) assert.equal(anyDuration(await nextLine()), anyDuration(line))
  } finally {
    server.kill()
    await exited
  }
}
