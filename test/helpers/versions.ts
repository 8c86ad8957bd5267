import { version } from 'fastify/package.json'

const minor = Number(version.split('.')[1])

/** The suite also runs against the oldest Fastify 5, which lacks these. */
export const has = { routerOptions: minor >= 5, handlerTimeout: minor >= 8 }
