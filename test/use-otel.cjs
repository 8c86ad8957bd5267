// Preloaded by `npm run test:traced`: every Fastify instance starts with @fastify/otel, whose spans go nowhere.
require('tsx/cjs')
const assert = require('node:assert/strict')
const { FastifyOtelInstrumentation } = require('@fastify/otel')
const { BasicTracerProvider } = require('@opentelemetry/sdk-trace-base')
const { HANDLERS } = require('./differential/answers')

let spans = 0
const counter = { onStart () { spans++ }, onEnd () {} }
new FastifyOtelInstrumentation({ registerOnInitialization: true }).setTracerProvider(new BasicTracerProvider({ spanProcessors: [counter] }))
process.on('exit', () => assert(spans > 0, 'Nothing was traced'))

// Under this tracer, plain Fastify never answers a thenable that is no promise, so there is nothing to compare with.
delete HANDLERS['returns a thenable']
