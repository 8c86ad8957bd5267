import { join } from 'node:path'
import t from 'tap'
import ts from 'typescript'

// What an editor shows, from TypeScript's language service.

const file = join(__dirname, 'edited.mts')
const source = `
import Fastify from 'fastify'
import plugin, { interceptorsPlugin } from '../../lib/esm.mjs'

const app = Fastify()
app.register(plugin).register(interceptorsPlugin)
app.addInterceptor({ preHandle (request) { console.log(request.url) } })
app.addInterceptor({ async preHandle (request) { console.log(request.url) } })
app.addInterceptor({ around () {}, postHandle () {}, resolveException () {}, beforeSend () {}, afterCompletion () {} })
declare const made: import('../../lib/esm.mjs').Interceptor
export const { around, postHandle, resolveException, beforeSend, afterCompletion } = made
`
const service = ts.createLanguageService({
  ...ts.sys,
  useCaseSensitiveFileNames: () => true,
  getCompilationSettings: () => ({
    strict: true, module: ts.ModuleKind.Node16, target: ts.ScriptTarget.ES2023, lib: ['lib.es2023.d.ts'], types: ['node'], skipLibCheck: true
  }),
  getScriptFileNames: () => [file],
  getScriptVersion: () => '1',
  getScriptSnapshot: name => ts.ScriptSnapshot.fromString(name === file ? source : ts.sys.readFile(name) ?? ''),
  getDefaultLibFileName: ts.getDefaultLibFilePath
})

function hoverAt (position) {
  const { displayParts, documentation } = service.getQuickInfoAtPosition(file, position)
  return { type: ts.displayPartsToString(displayParts), text: ts.displayPartsToString(documentation) }
}

t.test('a forgotten "return true" gives a short error that names the verdict', async t => {
  const messages = service.getSemanticDiagnostics(file).map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, '\n'))
  t.equal(messages.length, 2)
  for (const message of messages) {
    t.ok(message.length <= 900, `${message.length} characters`, { message })
    t.match(message, /Type 'void' is not assignable to type 'Verdict.*'\.$/)
  }
})

t.test('a hover names the fourth parameter', async t => {
  for (const [callback, name] of Object.entries({
    around: 'next', postHandle: 'payload', resolveException: 'error', beforeSend: 'body', afterCompletion: 'error'
  })) {
    for (const position of [source.indexOf(`${callback} ()`), source.lastIndexOf(callback)]) {
      const { type } = hoverAt(position)
      t.match(type, new RegExp(`, ${name}: `), callback)
      t.notMatch(type, /Members|Side|last:/, callback)
    }
  }
})

t.test('the default import and the named one have a hover text', async t => {
  for (const name of ['(plugin)', '(interceptorsPlugin)']) t.match(hoverAt(source.indexOf(name) + 1).text, /^Runs interceptors/, name)
})
