import { once } from 'node:events'
import http from 'node:http'
import http2 from 'node:http2'
import { text } from 'node:stream/consumers'
import { listen } from '../helpers/clients'

const visible = async (status, { date, ':status': _, ...headers }, body) => ({
  status,
  headers: Object.fromEntries(Object.entries(headers).sort()),
  body: await text(body).catch(() => 'cut short')
})

/** Requests each URL, a few at a time, and gives all that a client can see of the responses. */
export async function fetchAll (app, protocol, urls) {
  const origin = `http://127.0.0.1:${await listen(app)}`
  const session = protocol === 'HTTP/2' ? http2.connect(origin) : undefined
  const agent = new http.Agent({ keepAlive: true, maxSockets: 20 })
  const responses = await Promise.all(urls.map(async url => {
    const request = session?.request({ ':path': url }) ?? http.get(origin + url, { agent })
    const [response] = await once(request, 'response').catch(() => [])
    if (response === undefined) return { status: 'none' }
    return session ? visible(response[':status'], response, request) : visible(response.statusCode, response.headers, response)
  }))
  session?.close()
  agent.destroy()
  return responses
}
