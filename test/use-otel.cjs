// Preloaded by `npm run test:traced`: every Fastify instance starts with @fastify/otel, whose spans go nowhere.
const { FastifyOtelInstrumentation } = require('@fastify/otel')
const { BasicTracerProvider } = require('@opentelemetry/sdk-trace-base')

new FastifyOtelInstrumentation({ registerOnInitialization: true }).setTracerProvider(new BasicTracerProvider())
