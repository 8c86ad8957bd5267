import type { FastifySchema } from 'fastify'
import { describerOf, type DocumentedRoute } from './diagnostics/describe'
import { InvalidArgument } from './errors'
import { isObject, kindOf } from './values'

interface Described {
  schema: FastifySchema
  url: string
}

interface Document extends Described {
  route: DocumentedRoute
}

/**
 * For @fastify/swagger's `transform`: applies `describeRoute` of the interceptors that can run on each route.
 * @example app.register(swagger, { openapi: {}, transform: swaggerTransform })
 */
export function swaggerTransform (document: Document): Described
/**
 * The same, after another transform, such as a type provider's.
 * @example app.register(swagger, { openapi: {}, transform: swaggerTransform(jsonSchemaTransform) })
 */
export function swaggerTransform<Given extends Document> (
  first: (document: Given) => Described
): (document: Given) => Described
export function swaggerTransform (
  given: Document | ((document: Document) => Described)
): Described | ((document: Document) => Described) {
  if (typeof given === 'function') return document => swaggerTransform({ ...document, ...given(document) })
  if (!isObject(given) || !isObject(given.route)) {
    throw new InvalidArgument('swaggerTransform', `${kindOf(given)} without a route`, 'Pass it on all that @fastify/swagger gives: { ...document, ...otherTransform(document) }.')
  }
  const { schema, url, route } = given
  return { schema: describerOf(route)?.describe(schema, route, 'swaggerObject' in given) ?? schema, url }
}
