// Interceptors that start without an error, and do something else than a user of Fastify's hooks would expect.

import { types } from 'node:util'
import type { Entry } from '../registry/entry'
import { CALLBACKS, type Fields, keysOf } from '../registry/shape'
import { isPlainObject, listOf, show } from '../values'

const FOURTH_PARAMETERS: Partial<Record<string, string>> = {
  around: 'next', postHandle: 'payload', resolveException: 'error', beforeSend: 'body', afterCompletion: 'error'
}
/** What Fastify's hooks and other frameworks' middleware have in the context's place. A bundler may add a number. */
const NOT_THE_CONTEXT = /^(payload|body|result|error|err|done|next)\d*$/
/** Keys that other libraries choose paths with, and the field that does so here. */
const PATH_KEYS = { path: 'include', paths: 'include', prefix: 'include', match: 'include', except: 'exclude' } as const

export function mistakesIn (entry: Entry): string[] {
  // `observer()` binds the callbacks, which hides their text.
  const source = (entry.sources.at(-1) ?? entry.interceptor) as Fields
  return [...wrongSignatures(source), ...ignoredPaths(source, entry), ...ignoredArgument(entry)]
    .map(mistake => `Interceptor "${entry.name}": ${mistake}`)
}

function wrongSignatures (source: Fields): string[] {
  return CALLBACKS.flatMap(callback => {
    const [first, second, third = '', fourth] = parametersOf(source[callback])
    const last = FOURTH_PARAMETERS[callback]
    const mend = `Write ${callback}(request, reply, context${last === undefined ? '' : `, ${last}`}).`
    if (third.startsWith('done') && NOT_THE_CONTEXT.test(third)) {
      return `${callback} has no "done", and its third parameter is the context. ${mend} Return a value or a promise.`
    }
    if (NOT_THE_CONTEXT.test(third)) {
      const hint = last === undefined ? '' : `, and ${last === 'next' ? last : `the ${last}`} is the fourth`
      return `the third parameter of ${callback} is the context, not "${third}"${hint}. ${mend}`
    }
    if (first === 'next' || second === 'next') return `the first two parameters of ${callback} are the request and the reply, not "next". ${mend}`
    return fourth === 'done' && last !== 'next' ? `${callback} has no "done". ${mend} Return a value or a promise.` : []
  })
}

/** None where the text cannot be read for certain: a bound function, or a list with defaults, comments or strings. */
function parametersOf (callback: unknown): string[] {
  const written = typeof callback === 'function' ? Function.prototype.toString.call(callback) : ''
  const text = written.replace(/^(?:async\s+)?([\w$]+)\s*=>/, '($1) =>')
  let list = /^(?:async\s+)?(?:function\s+)?[\w$]*\s*\(([\w$\s,:.{}[\]]*)\)\s*(?:=>|\{)/.exec(text)?.[1] ?? ''
  while (/[{[][^{}[\]]*[}\]]/.test(list)) list = list.replace(/[{[][^{}[\]]*[}\]]/g, '_')
  return list.split(',').map(parameter => parameter.trim())
}

function looksLikePaths (value: unknown): boolean {
  const isPath = (each: unknown): boolean =>
    types.isRegExp(each) || (typeof each === 'string' && /^(\w+ )?\//.test(each))
  return listOf(value).length > 0 && listOf(value).every(isPath)
}

function ignoredPaths (source: Fields, entry: Entry): string[] {
  return Object.entries(PATH_KEYS).flatMap(([key, field]) => {
    const value: unknown = Object.getOwnPropertyDescriptor(source, key)?.value
    if (!looksLikePaths(value) || entry[field].length > 0 || isReadByItself(source, key)) return []
    return `"${key}" is ignored, so it runs for ${field === 'include' ? 'every path' : 'those paths too'}. Use include or exclude: { ${field}: ${show(asPatterns(key, value))} }.`
  })
}

function asPatterns (key: string, value: unknown): unknown {
  if (Array.isArray(value)) return value.map(each => asPatterns(key, each))
  return key === 'prefix' && typeof value === 'string' ? value.replace(/\/?$/, '/**') : value
}

/** An interceptor may keep a path for its own use, as in `reply.redirect(this.path)`. */
function isReadByItself (source: Fields, key: string): boolean {
  const use = new RegExp(`this\\??\\.${key}\\b|\\b${key}\\b[^=]*\\}\\s*=\\s*this\\b`)
  const members = keysOf(source).filter(name => name !== key).map(name => methodOf(source, name))
  return [source.constructor, ...members].some(each => typeof each === 'function' &&
    use.test(Function.prototype.toString.call(each).replaceAll(`this.${key} =`, '').replaceAll(`this.${key}=`, '')))
}

/** Reads no getter, which could throw or have an effect. */
function methodOf (owner: object, name: string): unknown {
  const descriptor = Object.getOwnPropertyDescriptor(owner, name) as { value?: unknown, get?: unknown } | undefined
  if (descriptor === undefined) return methodOf(Object.getPrototypeOf(owner) as object, name)
  return descriptor.get ?? descriptor.value
}

/** `list.forEach(app.addInterceptor, app)` passes an index there, and a Set's `forEach` the interceptor again. */
function ignoredArgument ({ origin: { secondArgument: given }, sources }: Entry): string[] {
  if (given === sources[0] || !(isPlainObject(given) || looksLikePaths(given))) return []
  const fields = Object.entries(isPlainObject(given) ? given : { include: given })
    .map(([key, value]) => `${key}: ${show(value)}`)
  return fields.length === 0 ? [] : [`the second argument of addInterceptor() is ignored. Put it on the interceptor, or write addInterceptor({ interceptor, ${fields.join(', ')} }).`]
}
