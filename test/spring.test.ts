import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import view from '@fastify/view'
import { Eta } from 'eta'
import Fastify from 'fastify'
import t from 'tap'
import interceptorsPlugin, { ModelAndView } from '../lib'
import { send } from './helpers/app'
import { turn } from './helpers/trace'

const folder = process.env.SPRING_TABLES ?? join(__dirname, 'fixtures/spring')
const table = name => readFileSync(join(folder, name), 'utf8').trim().split('\n').map(line => JSON.parse(line))

const styles = {
  sync: callback => callback,
  async: callback => async (...args) => {
    await turn()
    return callback(...args)
  }
}

function traced (index, fault, trace, style) {
  const step = (name, detail, throwsOn) => {
    trace.push(name + detail)
    if (fault === throwsOn) throw new Error(name)
  }
  return {
    preHandle: style(() => {
      step(`pre${index}`, '', 'throwPre')
      return fault !== 'stop'
    }),
    postHandle: style(() => step(`post${index}`, '', 'throwPost')),
    afterCompletion: style((request, reply, context, error) => step(`after${index}`, error ? `(${error.message})` : '', 'throwAfter'))
  }
}

for (const [name, style] of Object.entries(styles)) {
  for (const awaited of [true, false]) {
    const variant = `${name} callbacks, register ${awaited ? '' : 'not '}awaited`

    t.test(`lifecycles agree with Spring: ${variant}`, async t => {
      const rows = table('lifecycle.jsonl')
      const app = Fastify()
      app.register(view, { engine: { eta: new Eta() }, root: join(__dirname, 'fixtures/views') })
      app.register(interceptorsPlugin)
      if (awaited) await app

      const replayed = rows.map(({ chain, handler }, row) => {
        const trace = []
        const render = () => {
          trace.push('render')
          if (handler === 'throwRender') throw new Error('render')
        }
        const interceptors = chain.map((fault, index) => traced(index, fault, trace, style))
        app.get(`/${row}`, { config: { interceptors } }, style(() => {
          trace.push('handler')
          if (handler === 'throw') throw new Error('handler')
          return new ModelAndView('call.eta', { call: render })
        }))
        return { chain, handler, failed: undefined, trace }
      })
      for (const [row, result] of replayed.entries()) result.failed = (await send(app, `/${row}`)).statusCode === 500
      await app.close()

      t.ok(rows.length >= 375)
      t.strictSame(replayed, rows)
    })
  }

  t.test(`mappings agree with Spring: ${name} callbacks`, async t => {
    const rows = table('mappings.jsonl')
    const urlOf = path => path.split('/').map(encodeURIComponent).join('/')
    const routesFor = {
      static: path => path,
      parametric: path => path.replace(/[^/]+/g, (_, offset) => `:p${offset}`),
      wildcard: () => '/*',
      'not-found': () => '/elsewhere'
    }

    for (const [kind, routeFor] of Object.entries(routesFor)) {
      const disagreements = []
      for (let start = 0; start < rows.length; start += 50) {
        const batch = rows.slice(start, start + 50)
        const ran = new Set()
        const app = Fastify()
        await app.register(interceptorsPlugin, {
          patternCheck: 'off',
          interceptors: batch.map(row => ({
            include: row.include,
            exclude: row.exclude,
            preHandle: style(() => ran.add(row).has(row)),
            when: request => request.query.row === String(batch.indexOf(row))
          }))
        })
        const routes = new Map(batch.map(row => routeFor(row.path)).map(url => [url.replace(/:p\d+/g, ':'), url]))
        for (const url of routes.values()) app.get(url, async () => 'ok')
        for (const [index, row] of batch.entries()) await app.inject(`${urlOf(row.path)}?row=${index}`)
        disagreements.push(...batch.filter(row => ran.has(row) !== row.runs))
        await app.close()
      }
      t.strictSame(disagreements, [], `${rows.length} rows on ${kind} routes`)
    }
    t.ok(rows.length >= 1000)
  })
}
