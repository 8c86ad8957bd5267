import type { FastifyInstance } from 'fastify'

export interface PrintedRoute {
  /** The URLs that it could have been declared with, the likeliest first. The print does not escape a colon. */
  readonly spellings: readonly string[]
  readonly constraints: string
  /** The names of its `onError` hooks. */
  hooks: string
}

const NODE = /^([│ ]*)[├└]── (.*)$/s
const INDENT = 4
/** A route with many parameters has many spellings, nearly all of them far-fetched. */
const MOST_SPELLINGS = 32

/**
 * Reads the routes of one method out of `printRoutes()`: the only public list that has those declared before this
 * plugin loaded.
 */
export function printedRoutesOf (root: FastifyInstance, method: string): PrintedRoute[] {
  const leaf = new RegExp(`^(.*) \\(${method}\\)(?: (\\{.*\\}))?$`, 's')
  const routes: PrintedRoute[] = []
  const branch: string[][] = []

  for (const line of root.printRoutes({ method, includeMeta: ['onError'] }).split('\n')) {
    const [, indent, node] = NODE.exec(line) ?? []
    const [, label, constraints = ''] = leaf.exec(node ?? line) ?? []
    if (indent !== undefined && node !== undefined) {
      branch.splice(indent.length / INDENT, Infinity, spellingsOfNode(label ?? node))
    }

    const latest = routes.at(-1)
    if (label !== undefined) routes.push({ spellings: branch.reduce(combine, ['']), constraints, hooks: '' })
    else if (node === undefined && latest !== undefined) latest.hooks += line
  }
  return routes
}

function spellingsOfNode (label: string): string[] {
  if (label === '(empty root node)') return ['']
  const asText = label.replaceAll(':', '::').replaceAll('%25', '%')
  if (!label.startsWith(':')) return [asText]
  // Parameters that differ only in name share a node, as `:a|:b`. A regular expression may hold `|:` too.
  const names = [...Array.from(label.matchAll(/\|:/g), ({ index }) => label.slice(0, index)), label]
  return [...names.filter(isBalanced), asText]
}

function isBalanced (parameter: string): boolean {
  const count = (bracket: string): number => parameter.replace(/\\./g, '').split(bracket).length
  return count('(') === count(')')
}

function combine (heads: string[], tails: string[]): string[] {
  return tails.flatMap(tail => heads.map(head => head + tail)).slice(0, MOST_SPELLINGS)
}
