import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { chownSync, existsSync, mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { tmpdir, userInfo } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import pg from 'pg'

// Real servers, each on a free loopback port and in a temporary folder, for as long as a test lasts.

async function freePort () {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address()
  await new Promise(resolve => server.close(resolve))
  return port
}

async function launch (command, args, options, ready) {
  const child = spawn(command, args, options)
  const exited = once(child, 'exit')
  let output = ''
  await new Promise((resolve, reject) => {
    for (const stream of [child.stdout, child.stderr]) stream.on('data', chunk => { if (ready.test(output = output.slice(-2000) + chunk)) resolve() })
    exited.then(() => reject(new Error(`${command} has ended:\n${output}`)), reject)
  })
  return { signal: name => child.kill(name), stop: signal => { child.kill(signal); return exited } }
}

/** Gives the settings for a client. */
export async function startPostgres (t) {
  const debian = '/usr/lib/postgresql'
  const bin = name => existsSync(debian) ? join(debian, readdirSync(debian).sort().at(-1), 'bin', name) : name
  const folder = mkdtempSync(join(tmpdir(), 'postgres-'))
  // PostgreSQL refuses to run as root.
  const options = { cwd: folder, ...process.getuid() === 0 && { uid: 65534, gid: 65534 } }
  if (options.uid) chownSync(folder, options.uid, options.gid)
  const port = await freePort()
  execFileSync(bin('initdb'), ['-D', folder, '-U', 'test', '-A', 'trust', '--no-sync', '--no-locale', '-E', 'UTF8'], options)
  const server = await launch(bin('postgres'), ['-D', folder, '-p', port, '-h', '127.0.0.1', '-k', folder, '-F'], options, /ready to accept connections/)
  t.teardown(() => server.stop('SIGINT').then(() => rmSync(folder, { recursive: true })))
  return { host: '127.0.0.1', port, user: 'test', database: 'postgres' }
}

/** A connection of the test's own. */
export async function connectAdmin (t, settings) {
  const admin = new pg.Client(settings)
  await admin.connect()
  t.teardown(() => admin.end())
  return admin
}

/** Gives the settings for a client. */
export async function startMysql (t) {
  const own = join(__dirname, '.mysql/bin/mysqld')
  const mysqld = existsSync(own) ? own : 'mysqld'
  const folder = mkdtempSync(join(tmpdir(), 'mysql-'))
  const port = await freePort()
  const common = ['--no-defaults', `--user=${userInfo().username}`, `--datadir=${folder}/data`, '--innodb-flush-log-at-trx-commit=0']
  execFileSync(mysqld, [...common, '--initialize-insecure'], { stdio: 'ignore' })
  writeFileSync(join(folder, 'init.sql'), 'create database test;\n')
  const server = await launch(mysqld, [
    ...common, `--port=${port}`, '--bind-address=127.0.0.1', `--socket=${folder}/socket`, '--mysqlx=0', '--skip-log-bin', `--init-file=${folder}/init.sql`
  ], {}, /ready for connections/)
  t.teardown(() => server.stop('SIGKILL').then(() => rmSync(folder, { recursive: true })))
  return { host: '127.0.0.1', port, user: 'root', database: 'test' }
}

/** Gives the settings for a client. */
export async function startMariadb (t) {
  const folder = mkdtempSync(join(tmpdir(), 'mariadb-'))
  const port = await freePort()
  writeFileSync(join(folder, 'init.sql'), 'create database test;\n')
  mkdirSync(join(folder, 'data'))
  const server = await launch(existsSync('/usr/sbin/mariadbd') ? '/usr/sbin/mariadbd' : 'mariadbd', [
    '--no-defaults', `--user=${userInfo().username}`, `--datadir=${folder}/data`, '--innodb-flush-log-at-trx-commit=0', '--skip-grant-tables',
    `--port=${port}`, '--bind-address=127.0.0.1', `--socket=${folder}/socket`, `--init-file=${folder}/init.sql`
  ], {}, /ready for connections/)
  t.teardown(() => server.stop('SIGKILL').then(() => rmSync(folder, { recursive: true })))
  return { host: '127.0.0.1', port, user: 'root', database: 'test' }
}

/** Gives the URL of a replica set of one, as transactions need that. With `auth`, the user is the root. */
export async function startMongo (t, { auth = false } = {}) {
  const own = join(__dirname, '.mongodb/bin/mongod')
  const folder = mkdtempSync(join(tmpdir(), 'mongo-'))
  const port = await freePort()
  writeFileSync(join(folder, 'key'), 'sharedByTheReplicaSet', { mode: 0o600 })
  const server = await launch(
    existsSync(own) ? own : 'mongod',
    [...auth ? ['--keyFile', join(folder, 'key')] : [], '--port', port, '--bind_ip', '127.0.0.1', '--nounixsocket', '--dbpath', folder, '--replSet', 'test'],
    {},
    /Waiting for connections/
  )
  t.teardown(() => server.stop('SIGKILL').then(() => rmSync(folder, { recursive: true })))
  const url = `mongodb://127.0.0.1:${port}/test`
  const client = new (require('mongoose').mongo.MongoClient)(url, { directConnection: true })
  await client.db('admin').command({ replSetInitiate: { _id: 'test', members: [{ _id: 0, host: `127.0.0.1:${port}` }] } })
  if (auth) {
    // It announces to nobody that it has become the primary.
    while (!(await client.db('admin').command({ hello: 1 })).isWritablePrimary) await sleep(50)
    await client.db('admin').command({ createUser: 'root', pwd: 'root', roles: ['root'] })
  }
  await client.close()
  return auth ? `mongodb://root:root@127.0.0.1:${port}/?replicaSet=test` : `${url}?replicaSet=test`
}

/** Gives the ports of three primaries. */
export async function startRedisCluster (t) {
  const nodes = []
  for (let count = 0; count < 3; count++) nodes.push(await startRedis(t, ['--cluster-enabled', 'yes', '--cluster-port', await freePort()]))
  const cli = (...args) => execFileSync('redis-cli', args, { encoding: 'utf8' })
  cli('--cluster', 'create', ...nodes.map(({ port }) => `127.0.0.1:${port}`), '--cluster-yes')
  // A node announces this to nobody.
  for (const { port } of nodes) while (!cli('-p', port, 'cluster', 'info').includes('cluster_state:ok')) await sleep(50)
  return nodes.map(({ port }) => port)
}

/** Gives the port of a Sentinel that watches one Redis, by the name `test`. */
export async function startRedisSentinel (t, primary) {
  const folder = mkdtempSync(join(tmpdir(), 'sentinel-'))
  const port = await freePort()
  writeFileSync(join(folder, 'sentinel.conf'), `port ${port}\nbind 127.0.0.1\ndir ${folder}\nsentinel monitor test 127.0.0.1 ${primary} 1\n`)
  const server = await launch('redis-server', [join(folder, 'sentinel.conf'), '--sentinel'], {}, /\+monitor/)
  t.teardown(() => server.stop('SIGKILL').then(() => rmSync(folder, { recursive: true })))
  return port
}

export async function startRedis (t, more = []) {
  const folder = mkdtempSync(join(tmpdir(), 'redis-'))
  const port = await freePort()
  const start = () =>
    launch('redis-server', ['--port', port, '--bind', '127.0.0.1', '--dir', folder, '--save', '', ...more], {}, /ready to accept connections/i)
  let server = await start()
  t.teardown(() => server.stop('SIGKILL').then(() => rmSync(folder, { recursive: true })))
  return { port, signal: name => server.signal(name), stop: () => server.stop('SIGKILL'), start: async () => { server = await start() } }
}

/** A worker loads lib/ as the tests do. Another compiler's positions would garble the coverage. */
export const WORKER_ARGS = ['--require', join(__dirname, '../load-typescript.cjs')]
