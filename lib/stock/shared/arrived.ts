// A request's URL and headers as they arrived. Validation removes headers, and `rewriteUrl` or a hook changes the URL.

import type { FastifyRequest } from 'fastify'
import type { InterceptorContext } from '../../types'

export function arrivedUrlOf ({ originalUrl, url }: FastifyRequest, context: Pick<InterceptorContext, 'url'>): string {
  return originalUrl === url ? context.url ?? url : originalUrl
}

/** `name` is in lower case. A header that was sent twice is joined with a comma. */
export function arrivedHeaderOf ({ raw: { rawHeaders } }: FastifyRequest, name: string): string | undefined {
  let value: string | undefined
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const sentName = rawHeaders[index] as string
    if (sentName.length !== name.length || sentName.toLowerCase() !== name) continue
    value = value === undefined ? rawHeaders[index + 1] : `${value}, ${String(rawHeaders[index + 1])}`
  }
  return value
}

/** As it is now, or else as it arrived. */
export function headerOf (request: FastifyRequest, name: string): string | string[] | undefined {
  return request.headers[name] ?? arrivedHeaderOf(request, name)
}
