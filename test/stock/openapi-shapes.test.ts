import SwaggerParser from '@apidevtools/swagger-parser'
import swagger from '@fastify/swagger'
import Ajv from 'ajv'
import t from 'tap'
import { swaggerTransform } from '../../lib'
import { deprecation, envelope, idempotency, requireRole } from '../../lib/stock'
import { setUp } from '../helpers/app'

const user = { type: 'object', required: ['id'], properties: { id: { type: 'integer' } } }
const json = medium => ({ content: { 'application/json': medium } })

/** A status, its schema, and payloads that the handler may give for it. */
const SHAPES = {
  object: [200, user, { id: 1 }],
  list: [200, { type: 'array', items: { $ref: 'user#' } }, [{ id: 1 }], []],
  number: [201, { type: 'integer' }, 0],
  nullable: [200, { ...user, type: ['object', 'null'] }, null, { id: 1 }],
  'no body': [202, { type: 'null', description: 'Accepted' }, undefined],
  'a description alone': [202, { description: 'Accepted' }, undefined],
  'no content': [204, { type: 'null' }, undefined],
  string: [200, { type: 'string' }, 'text'],
  'a reference to a string': [200, { $ref: 'name#' }, 'text'],
  'a reference to a reference': [200, { $ref: 'alias#' }, 'text'],
  'a reference into a schema': [200, { $ref: 'pair#/properties/name' }, 'text'],
  'a string or an object': [200, { anyOf: [{ $ref: 'name#' }, user] }, 'text', { id: 1 }],
  'a string or null': [200, { type: ['string', 'null'] }, 'text', null],
  'an enum': [200, { enum: ['on', 'off'] }, 'on'],
  'a constant': [200, { const: 1 }, 1],
  'a date': [200, { type: 'string', format: 'date-time' }, new Date(0)],
  'named examples': [
    200,
    json({ schema: user, examples: { one: { summary: 'One', value: { id: 1 } }, far: { externalValue: 'https://shop.test/user.json' } } }),
    { id: 1 }
  ],
  'one example': [200, json({ schema: user, example: { id: 1 } }), { id: 1 }],
  "a schema's named examples": [200, { ...user, 'x-examples': { one: { value: { id: 1 } } } }, { id: 1 }],
  "a schema's examples": [200, { ...user, examples: [{ id: 1 }, { id: 2 }] }, { id: 1 }]
}
const wrap = data => ({ code: 0, data })
const ENVELOPES = {
  plain: {},
  'for some requests': { when: request => request.query.index !== '1' },
  'with wrap and schema': { wrap, schema: data => ({ type: 'object', required: ['code', 'data'], properties: { code: { type: 'integer' }, data } }) },
  'with wrap alone': { wrap }
}
const withSwagger = async app => { await app.register(swagger, { openapi: { openapi: '3.1.0' }, transform: swaggerTransform }) }

for (const [kind, options] of Object.entries(ENVELOPES)) {
  t.test(`real responses and examples validate against the document: ${kind}`, async t => {
    const { app } = await setUp(t, () => [envelope(options)], { before: withSwagger, server: { ajv: { customOptions: { strict: false } } } })
    for (const [$id, schema] of Object.entries({
      user,
      name: { type: 'string' },
      alias: { $ref: 'name#' },
      pair: { type: 'object', properties: { name: { type: 'string' } } }
    })) app.addSchema({ $id, ...schema })
    Object.values(SHAPES).forEach(([status, schema, ...payloads], route) =>
      app.get(`/${route}`, { schema: { response: { [status]: structuredClone(schema) } } }, (request, reply) =>
        reply.code(status).send(payloads[request.query.index])))
    const { paths, components } = (await app.ready()).swagger()

    for (const [route, [name, [status, , ...payloads]]] of Object.entries(SHAPES).entries()) {
      const { schema = {}, example, examples = {} } = paths[`/${route}`].get.responses[status].content?.['application/json'] ?? {}
      const validate = new Ajv({ strict: false, validateFormats: false }).compile({ ...schema, components })
      for (const index of payloads.keys()) {
        const response = await app.inject(`/${route}?index=${index}`)
        if (response.body === '') t.notMatch(JSON.stringify(schema), 'data', `${name}: no envelope is promised`)
        else {
          t.ok(
            validate(/json/.test(response.headers['content-type']) ? response.json() : response.body),
          `${name}: ${response.body} ${JSON.stringify(schema)}`
          )
        }
      }
      for (const value of [example, ...Object.values(examples).map(each => each.value)].filter(each => each !== undefined)) {
        t.ok(validate(value), `${name}: example ${JSON.stringify(value)}`)
      }
      if (name.includes('named') && !options.wrap) t.strictSame(examples.one.value, { data: { id: 1 } })
      if (name === 'object') {
        t.strictSame([validate({ id: 1 }), validate({ code: 0, data: {} })], [!['plain', 'with wrap and schema'].includes(kind), kind === 'with wrap alone'])
      }
    }
  })
}

t.test('a reference that leads nowhere, or in a circle, counts as an object', async t => {
  for (const $ref of ['#/components/schemas/User', '#', 'missing']) {
    t.match(envelope().describeRoute({ response: { 200: { $ref } } }), { response: { 200: { required: ['data'] } } })
  }
})

t.test('only what holds for every request of a route is stated as certain', async t => {
  const date = '2027-01-31'
  const { app } = await setUp(
    t,
    () => [
      deprecation({ date, include: '/v1/**' }),
      deprecation({ date, include: '/when', when: () => true }),
      deprecation({ date, include: '/both', methods: 'POST' })
    ],
    { before: withSwagger }
  )
  for (const url of ['/:slug', '/v1/:id', '/when']) app.get(url, () => 'ok')
  app.route({ method: ['GET', 'POST'], url: '/both', handler: () => 'ok' })
  const { paths } = (await app.ready()).swagger()
  t.strictSame(Object.keys(paths).filter(url => paths[url].get.deprecated), ['/v1/{id}'])
})

t.test('a response that is a reference keeps its description', async t => {
  const { app } = await setUp(t, () => [envelope()], { before: app => app.register(swagger, { openapi: {}, transform: swaggerTransform }) })
  app.addSchema({ $id: 'user', description: 'One user', ...user })
  app.get('/', { schema: { response: { 200: { $ref: 'user#' }, 201: { $ref: 'user#', description: 'Its own' } } } }, () => ({ id: 1 }))
  const { responses } = (await app.ready()).swagger().paths['/'].get
  t.strictSame([responses[200].description, responses[201].description], ['One user', 'Its own'])
})

const VERSIONS = { '2.0': { swagger: {} }, '3.0': { openapi: { openapi: '3.0.3' } }, 3.1: { openapi: { openapi: '3.1.0' } } }

async function documentOf (t, version, interceptors, declare) {
  const before = async app => { await app.register(swagger, { ...VERSIONS[version], transform: swaggerTransform }) }
  const { app } = await setUp(t, () => interceptors, { before, server: { ajv: { customOptions: { strict: false } } } })
  for (const [$id, schema] of Object.entries({ user, name: { type: 'string' }, tenant: { type: 'object', properties: { 'x-tenant': { type: 'string' } } } })) {
    app.addSchema({ $id, ...structuredClone(schema) })
  }
  declare(app)
  return JSON.parse(JSON.stringify((await app.ready()).swagger()))
}
const faultOf = document => SwaggerParser.validate(structuredClone(document), { resolve: { external: false } }).then(() => undefined, error => error.message)

const MORE_SHAPES = {
  'no schema': [],
  'a reference': [200, { $ref: 'user#' }],
  'an id': [200, { $id: 'own', ...user }],
  'a range': ['2xx', user],
  'the default': ['default', user],
  headers: [200, { ...user, description: 'A user', headers: { 'x-rate': { type: 'integer' } } }],
  'a nullable object': [200, { ...user, nullable: true }],
  'a title and an example': [200, { ...user, title: 'User', example: { id: 1 } }],
  'examples of a member': [200, { type: 'object', properties: { id: { type: 'integer', examples: [1] } } }],
  'examples of an item': [
    200,
    { type: 'array', items: { type: 'object', additionalProperties: false, properties: { examples: { type: 'string', examples: ['a'] } } } }
  ],
  'a constant member': [200, { type: 'object', properties: { id: { type: 'integer', const: 1 } } }],
  definitions: [200, { type: 'object', definitions: { id: { type: 'integer' } }, properties: { id: { type: 'integer' } } }]
}

for (const version of Object.keys(VERSIONS)) {
  t.test(`a valid document of version ${version} stays valid`, async t => {
    const shapes = Object.entries({ ...SHAPES, ...MORE_SHAPES }).filter(([, [, schema]]) => !/alias|pair/.test(JSON.stringify(schema)))
    const guards = () => [requireRole({ rolesOf: () => [], roles: ['admin'] }), idempotency({ scope: () => 1, required: true })]
    const declaring = list => app => list.forEach(([name, [status, schema]]) =>
      app.post(`/${name.replace(/\W/g, '-')}`, { schema: schema && { response: { [status]: structuredClone(schema) } } }, () => 1))
    const valid = []
    for (const shape of shapes) if (await faultOf(await documentOf(t, version, [], declaring([shape]))) === undefined) valid.push(shape)
    t.ok(valid.length > 12)
    for (const kind of ['plain', 'for some requests']) {
      t.equal(await faultOf(await documentOf(t, version, [...guards(), envelope(ENVELOPES[kind])], declaring(valid))), undefined, kind)
    }
  })

  t.test(`in version ${version}, the route's own headers and refusals stay`, async t => {
    const trace = { type: 'object', required: ['x-trace'], properties: { 'x-trace': { type: 'string' } } }
    const problem = { type: 'object', properties: { title: { type: 'string' } } }
    for (const [headers, range] of [
      [{ allOf: [trace, { $ref: 'tenant#' }] }, '4xx'],
      [{ type: 'object', anyOf: [{ allOf: [trace] }, { $ref: 'tenant#' }] }, 'default']
    ]) {
      const interceptors = [requireRole({ rolesOf: () => [], roles: ['admin'] }), idempotency({ scope: () => 1 })]
      const document = await documentOf(t, version, interceptors, app =>
        app.post('/', { schema: { headers, response: { 200: user, [range]: problem } } }, () => 1))
      const { parameters, responses } = document.paths['/'].post
      t.strictSame(parameters.map(({ name, required }) => [name, required]), [['x-trace', true], ['x-tenant', false], ['Idempotency-Key', false]])
      for (const status of [401, 403, 409]) t.match(responses[status].schema ?? responses[status].content['application/json'].schema, problem)
      t.equal(responses[401].description, 'Not logged in')
      t.equal(await faultOf(document), undefined)
    }
  })
}
