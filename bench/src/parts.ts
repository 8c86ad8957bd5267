import { copyFile, mkdir, readFile, writeFile } from 'node:fs/promises'
import { fileURLToPath } from 'node:url'
import { type Contender, CONTENDERS } from './lineup.js'
import { type Case, CASES } from './work.js'

// What each part of the plugin costs: the build is copied with one part cut out. Such a copy keeps none of the guarantees.

type Cut = readonly [text: string, replacement: string]

const skip = (start: string, value = ''): Cut => [start, `${start} return ${value};`]
const TAPS = 'Object.defineProperties(scopes, Object.getOwnPropertyDescriptors(tapsOver(untapped, open)));'

const PARTS: ReadonlyArray<{ part: string, cases: readonly Case[], cuts: readonly Cut[] }> = [
  { part: 'the onRequest hook, which chooses the chain', cases: ['unmatched'], cuts: [['function shedHooks(context, needs) {', 'function shedHooks(context, needs) { context.onRequest = null;']] },
  { part: 'shedding the hooks that it does not need', cases: ['unmatched', 'guard'], cuts: [skip('function shedHooks(context, needs) {', 'needs')] },
  { part: 'the field on the request', cases: ['unmatched'], cuts: [skip('function routedOf(reply) {', 'ROUTED')] },
  { part: 'the check of the URL', cases: ['unmatched', 'guard'], cuts: [skip('  chainFor(url) {', 'this.#forecast.usual')] },
  { part: 'the clock of elapsedTime', cases: ['unmatched'], cuts: [skip('  startClock(reply) {')] },
  { part: 'the sent getter', cases: ['unmatched', 'guard'], cuts: [[TAPS, `${TAPS} Object.defineProperty(scopes, "sent", { get: untapped.isSent });`], ['fastify.decorateReply("sent", {', 'configurable(fastify).decorateReply("sent", {']] },
  { part: "the reply's taps", cases: ['unmatched', 'guard'], cuts: [[TAPS, '']] },
  { part: "the reply's taps and the wrapped handler", cases: ['guard'], cuts: [[TAPS, ''], skip('function watchHandlers(context) {')] },
  { part: 'the exchange', cases: ['guard'], cuts: [['new Exchange(reply, untapped, info, chain, needs, pending, advance)', '(chain[0].preHandle(), null)']] },
  { part: 'the copy of the headers for next.again()', cases: ['around'], cuts: [['{ handler, head: new Head(reply, exchange.untapped) }', 'undefined']] },
  { part: 'shedding its onSend hook', cases: ['parametric'], cuts: [['const hasPayloadHooks = ', 'const hasPayloadHooks = true || ']] },
  { part: 'the onResponse hook', cases: ['parametric'], cuts: [['addOwnHook(fastify, "onResponse", onResponse);', '']] },
  { part: 'the async contexts', cases: ['around', 'parametric'], cuts: [skip('function keepAsyncContext() {', 'NO_CONTEXT')] },
  { part: 'the list of pending requests', cases: ['around', 'parametric'], cuts: [skip('  add(exchange) {')] }
]

/** What the cuts refer to. */
const HELPERS = `
var NO_CONTEXT = { runInAsyncScope: (run, self, ...args) => run.apply(self, args) };
var ROUTED = { method: 'GET', url: '${CASES.unmatched.path}', exchange: null };
function configurable (fastify) {
  return { decorateReply (...args) {
    const { defineProperty } = Object;
    Object.defineProperty = (owner, key, descriptor) => defineProperty(owner, key, { ...descriptor, configurable: true });
    try { fastify.decorateReply(...args) } finally { Object.defineProperty = defineProperty }
  } };
}
`

/** Bare Fastify, and for each case the whole plugin twice, for the noise, and then without each part. */
export async function withPartsLeftOut (): Promise<Contender[]> {
  const built = new URL('../../dist/', import.meta.url)
  const bundle = await readFile(new URL('index.js', built), 'utf8')
  const pluginFor = (kind: Case): Contender => ({ ...CONTENDERS.find(({ name, cases }) => /^plugin, (sync|guard|around)$/.test(name) && cases.includes(kind)) as Contender, cases: [kind] })
  const contenders = [CONTENDERS[0] as Contender, ...[...new Set(PARTS.flatMap(({ cases }) => cases))].flatMap(kind =>
    ['the whole plugin', 'the same again, for the noise'].map(label => ({ ...pluginFor(kind), label })))]

  for (const [index, { part, cases, cuts }] of PARTS.entries()) {
    // Inside the checkout, so that the copy finds its dependencies.
    const folder = new URL(`../../node_modules/.cache/parts/${index}/`, import.meta.url)
    const missing = cuts.find(([text]) => !bundle.includes(text))
    if (missing !== undefined) throw new Error(`The build no longer has "${missing[0]}", by which ${part} is cut out`)
    await mkdir(folder, { recursive: true })
    await writeFile(new URL('index.js', folder), cuts.reduce((code, [text, replacement]) => code.replace(text, () => replacement), bundle) + HELPERS)
    await copyFile(new URL('esm.mjs', built), new URL('esm.mjs', folder))
    contenders.push(...cases.map(kind => ({ ...pluginFor(kind), dist: fileURLToPath(folder), label: `without ${part}` })))
  }
  return contenders
}
