import { Agent, get } from 'node:http'
import Fastify from 'fastify'
import { interceptorsPlugin, syncStep } from './contenders/plugin.js'
import { counts, respond } from './work.js'

// One large app in a process of its own. Arguments: the numbers of routes, of interceptors, and of further URLs to request.

export interface Footprint {
  /** The CPU time of all threads until the app is ready. */
  startMs: number
  /** In bytes: at ready, once every route has served a request, and after the further URLs. */
  heapReady: number
  heapServed: number
  heapAfterUrls: number
}

const [routes = 0, interceptors = 0, urls = 0] = process.argv.slice(2).map(Number)
const AREAS = 100

function heap (): number {
  for (let pass = 0; pass < 3; pass++) globalThis.gc?.()
  return process.memoryUsage().heapUsed
}

const baseline = heap()
const started = process.cpuUsage()
const app = Fastify()
if (interceptors > 0) {
  await app.register(interceptorsPlugin, { interceptors: Array.from({ length: interceptors }, (_, index) => syncStep(`/api/area${index % AREAS}/**`)) })
}
const pathOf = (index: number, id: string): string => `/api/area${index % AREAS}/things${index}/${id}`
for (let index = 0; index < routes; index++) app.get(pathOf(index, ':id'), async () => respond('thing'))
for (const url of ['/api/login', '/api/public/*', '/api/area0/*']) app.get(url, async () => respond('other'))
await app.ready()
const { user, system } = process.cpuUsage(started)
const startMs = (user + system) / 1000
const heapReady = heap() - baseline

const origin = await app.listen({ port: 0, host: '127.0.0.1' })
const agent = new Agent({ keepAlive: true })
const request = (path: string): Promise<unknown> => new Promise((resolve, reject) => {
  get(origin + path, { agent }, response => response.resume().on('end', resolve)).on('error', reject)
})

for (let index = 0; index < routes; index++) await request(pathOf(index, '1'))
if (counts.after !== routes * interceptors / AREAS) throw new Error(`${counts.after} completions for ${routes} routes`)
const heapServed = heap() - baseline

// Parametric, wildcard, ambiguous and not-found URLs, each new.
for (let index = 0; index < urls; index += 4) {
  for (const path of [pathOf(0, `${index}`), `/api/area0/x/${index}`, `/api/area0//${index}%2F`, `/missing/${index}`]) await request(path)
}
process.send?.({ startMs, heapReady, heapServed, heapAfterUrls: heap() - baseline } satisfies Footprint)
agent.destroy()
await app.close()
