import type { FastifyInstance } from 'fastify'

export interface PrintedRoute {
  readonly url: string
  readonly constraints: string
  /** The names of its `onError` hooks. */
  hooks: string
}

const NODE = /^([│ ]*)[├└]── (.*)$/s
const INDENT = 4

/** Reads the routes of one method out of `printRoutes()`: the only public list that has those declared before this plugin loaded. */
export function printedRoutesOf (root: FastifyInstance, method: string): PrintedRoute[] {
  const leaf = new RegExp(`^(.*) \\(${method}\\)(?: (\\{.*\\}))?$`, 's')
  const routes: PrintedRoute[] = []
  const branch: string[] = []

  for (const line of root.printRoutes({ method, includeMeta: ['onError'] }).split('\n')) {
    const [, indent, node] = NODE.exec(line) ?? []
    const [, label, constraints = ''] = leaf.exec(node ?? line) ?? []
    if (indent !== undefined && node !== undefined) branch.splice(indent.length / INDENT, Infinity, asDeclared(label ?? node))

    const latest = routes.at(-1)
    if (label !== undefined) routes.push({ url: branch.join(''), constraints, hooks: '' })
    else if (node === undefined && latest !== undefined) latest.hooks += line
  }
  return routes
}

function asDeclared (label: string): string {
  if (label === '(empty root node)') return ''
  // Parameters that differ only in name share a node.
  if (label.startsWith(':')) return label.replace(/\|:.*/s, '')
  return label.replaceAll(':', '::').replaceAll('%25', '%')
}
