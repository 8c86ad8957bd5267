import type { PathSettings, RouterSettings } from '../registry/router-settings'

/** One way to understand a path. An interceptor runs if it would under any of them. */
export interface Reading {
  /** Decoded. The root has none, and a trailing slash leaves an empty last one. */
  readonly segments: readonly string[]
  /** Whether a pattern's own trailing slash is dropped. */
  readonly trimmed: boolean
  /** Set on the reading that the router takes. */
  readonly isLiteral?: true
}

/** Finds anything in a request's path that could give it a second reading, or that a router setting could change. */
const AMBIGUITY = /^[^?#]*?(?:\/\.{0,2}(?:[/?#]|$)|[\\;]|%(?:2[ef]|5c))/i
export function isPlain (url: string): boolean {
  return url.startsWith('/') && !AMBIGUITY.test(url)
}

/** The segments of a URL that `isPlain`. */
export function plainSegmentsOf (url: string, settings: PathSettings): string[] {
  const path = pathOf(url, settings)
  const segments = split(path, settings)
  return path.includes('%') ? segments.map(segment => fold(decode(segment), settings)) : segments
}

/** The readings of a request's target; the literal one comes first. */
export function readingsOfUrl (url: string, router: RouterSettings): Reading[] {
  return originFormsOf(url).flatMap(target => router.flatMap(settings => {
    const encoded = asRouted(split(pathOf(target, settings), settings), settings)
    const readings = readingsOf(encoded.map(segment => fold(decode(segment), settings)), settings)
    // A glob or a regular expression may refuse a slash, so the segment is also offered as it was sent.
    if (encoded.some(segment => /%2f/i.test(segment))) {
      const kept = encoded.map(segment => fold(decode(segment.replace(/%(2f)/gi, '%25$1')), settings))
      readings.push({ segments: kept, trimmed: settings.ignoreTrailingSlash })
    }
    return readings
  }))
}

/** The readings of a route's own path, which is not percent-encoded. */
export function readingsOfDeclared (path: string, router: RouterSettings): Reading[] {
  return router.flatMap(settings => readingsOf(asRouted(split(path, settings), settings), settings))
}

function readingsOf (segments: readonly string[], settings: PathSettings): Reading[] {
  return [
    { segments, trimmed: settings.ignoreTrailingSlash, isLiteral: true },
    ...resolutionsOf(segments.join('/')).map(resolved => ({ segments: resolved, trimmed: true }))
  ]
}

/** What a file server makes of a path. A backslash divides it on Windows, and is part of a name on POSIX. */
export function resolutionsOf (path: string): string[][] {
  return (path.includes('\\') ? [/[/\\]/, '/'] : ['/']).map(separator => resolve(path.split(separator)))
}

function originFormsOf (url: string): string[] {
  const origin = /^https?:\/\/[^/?#]*/i.exec(url)?.[0]
  // The router takes the first character for a slash without looking, so `*` is the root.
  if (origin === undefined) return [`/${url.slice(1)}`]
  const slash = url.indexOf('/', origin.length)
  if (slash === origin.length) return [url.slice(slash)]
  // Older routers start the path at the first slash, even one inside the query.
  return slash === -1 ? ['/'] : ['/', url.slice(slash)]
}

function pathOf (target: string, { useSemicolonDelimiter }: PathSettings): string {
  const end = target.search(useSemicolonDelimiter ? /[?#;]/ : /[?#]/)
  return end === -1 ? target : target.slice(0, end)
}

function split (path: string, settings: PathSettings): string[] {
  return fold(path, settings).slice(1).split('/')
}

function asRouted (segments: string[], settings: PathSettings): string[] {
  const routed = settings.ignoreDuplicateSlashes
    ? segments.filter((segment, index) => segment !== '' || index === segments.length - 1)
    : segments
  return settings.ignoreTrailingSlash && routed.length > 1 && routed.at(-1) === '' ? routed.slice(0, -1) : routed
}

function resolve (segments: readonly string[]): string[] {
  const resolved: string[] = []
  for (const segment of segments) {
    if (segment === '..') resolved.pop()
    else if (segment !== '' && segment !== '.') resolved.push(segment)
  }
  return resolved
}

function fold (text: string, { caseSensitive }: PathSettings): string {
  return caseSensitive ? text : text.toLowerCase()
}

function decode (segment: string): string {
  try {
    return decodeURIComponent(segment)
  } catch {
    // The router refuses such a path, but a hook may have changed the URL since.
    return segment
  }
}
