import type { OutgoingHttpHeader } from 'node:http'
import type { FastifyReply } from 'fastify'
import vary from 'vary'

export function valueOf (reply: Pick<FastifyReply, 'getHeader'>, name: string): string {
  return [reply.getHeader(name) ?? []].flat().join(', ')
}

/** The items of a header that is a list, in lower case. */
export function itemsOf (header: OutgoingHttpHeader | undefined): string[] {
  return [header ?? []].flat().join().toLowerCase().match(/(?:[^,"\s]|"[^"]*")+/g) ?? []
}

export function addToVary (reply: FastifyReply, fields: readonly string[]): void {
  if (fields.length > 0) reply.header('vary', vary.append(valueOf(reply, 'vary'), [...fields]))
}

/**
 * Adds to a header that is a list. `beforeSend` runs again for the error's reply when a send fails,
 * so `earlier` is taken out.
 */
export function addToList (reply: FastifyReply, name: string, item: string, earlier = item): void {
  const others =
    reply.getHeader(name) === undefined ? '' : `, ${valueOf(reply, name)},`.replace(`, ${earlier},`, ',').slice(2, -1)
  reply.header(name, others === '' ? item : `${others}, ${item}`)
}
