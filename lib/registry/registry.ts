import type { FastifyInstance } from 'fastify'
import { AlreadyStarted } from '../errors'
import type { InterceptorsOptions } from '../types'
import { isObject, listOf } from '../values'
import { Entry, type Origin } from './entry'
import { type RouterSettings, routerSettingsOf } from './router-settings'

/** What was registered on one Fastify instance. */
interface ScopeSettings {
  readonly entries: Entry[]
  completionTimeout?: number | undefined
  patternCheck?: InterceptorsOptions['patternCheck']
}

const DEFAULT_COMPLETION_TIMEOUT = 30_000

/**
 * An instance and the instances that enclose it, the root first. Fastify makes a child with `Object.create(parent)`.
 */
export function lineageOf (instance: FastifyInstance): FastifyInstance[] {
  const lineage: FastifyInstance[] = []
  for (let level: unknown = instance; isObject(level) && 'addHook' in level; level = Object.getPrototypeOf(level)) {
    lineage.unshift(level as unknown as FastifyInstance)
  }
  return lineage
}

/** All that was registered in one app. */
export class Registry {
  readonly settings: RouterSettings
  readonly #scopes = new Map<FastifyInstance, ScopeSettings>()
  #count = 0
  #sealed = false

  constructor (instance: FastifyInstance) {
    this.settings = routerSettingsOf(instance)
  }

  register (instance: FastifyInstance, options: InterceptorsOptions): Entry[] {
    const scope = this.#scopeOf(instance)
    scope.completionTimeout = options.completionTimeout ?? scope.completionTimeout
    scope.patternCheck = options.patternCheck ?? scope.patternCheck
    return listOf(options.interceptors).map(registration => this.add(instance, registration, options))
  }

  add (
    instance: FastifyInstance, registration: unknown, options: Pick<Origin, 'hook' | 'patternCheck' | 'secondArgument'>
  ): Entry {
    const { hook, patternCheck, secondArgument } = options
    // Positions count through the whole app, so that skipping one name never drops a second interceptor.
    const position = `interceptors[${this.#count++}]`
    const entry = new Entry(registration, {
      position,
      prefix: instance.prefix,
      caseSensitive: this.settings[0].caseSensitive,
      hook,
      patternCheck,
      secondArgument
    })
    this.assertOpen(entry)
    this.#scopeOf(instance).entries.push(entry)
    return entry
  }

  get sealed (): boolean {
    return this.#sealed
  }

  seal (): void {
    this.#sealed = true
  }

  assertOpen (entry: Entry): void {
    if (this.#sealed) throw new AlreadyStarted(entry.name)
  }

  /** The outer scope's entries first, each scope's as written. */
  inheritedBy (instance: FastifyInstance): Entry[] {
    return this.#scopesAround(instance).flatMap(scope => scope.entries)
  }

  /** Every entry with the instance that it was added to. */
  all (): Array<{ instance: FastifyInstance, entry: Entry }> {
    return [...this.#scopes].flatMap(([instance, { entries }]) => entries.map(entry => ({ instance, entry })))
  }

  /** The instances that have the plugin or an interceptor. */
  get scopes (): FastifyInstance[] {
    return [...this.#scopes.keys()]
  }

  isChecked (entry: Entry, instance: FastifyInstance): boolean {
    return (entry.origin.patternCheck ?? this.patternCheckOf(instance)) !== 'off'
  }

  completionTimeoutOf (instance: FastifyInstance): number {
    return this.#nearest(instance, 'completionTimeout') ?? DEFAULT_COMPLETION_TIMEOUT
  }

  patternCheckOf (instance: FastifyInstance): NonNullable<InterceptorsOptions['patternCheck']> {
    return this.#nearest(instance, 'patternCheck') ?? 'warn'
  }

  #nearest<Key extends keyof ScopeSettings> (instance: FastifyInstance, key: Key): ScopeSettings[Key] | undefined {
    return this.#scopesAround(instance).findLast(scope => scope[key] !== undefined)?.[key]
  }

  #scopesAround (instance: FastifyInstance): ScopeSettings[] {
    return lineageOf(instance).flatMap(level => this.#scopes.get(level) ?? [])
  }

  #scopeOf (instance: FastifyInstance): ScopeSettings {
    const scope = this.#scopes.get(instance) ?? { entries: [] }
    this.#scopes.set(instance, scope)
    return scope
  }
}
