// What each button of the lifecycle page draws: for each request its badge, and then every row.

const IN = ['accessLog.preHandle', 'guard.preHandle']
const LOG = 'accessLog.afterCompletion'
const BEGIN = ['transaction.around enters', 'BEGIN']
const COMMIT = ['COMMIT', 'transaction.around leaves']
const ROLLBACK = ['ROLLBACK', 'transaction.around leaves with an error']
const OUT = ['transaction.afterCompletion', LOG]
const ORDER = ['handler', 'INSERT into orders (customer, product) values ($1, $2)', 'UPDATE products set units = units - 1 where name = $1']
const MISS = ['200 completed', ...IN, 'cache.preHandle', 'handler', 'SELECT name from products where is_listed order by position', 'cache.postHandle', 'cache.beforeSend', 'cache.afterCompletion', LOG]
const REPORT = [...IN, 'timeLimit.around enters', 'handler', 'timeLimit.around leaves with an error', 'sold out.resolveException passes the error on', LOG]
const LOOK_UP_KEY = [
  'SELECT pg_try_advisory_xact_lock($1::text::bigint)::text as locked',
  'SELECT version::text as version, fingerprint, response from "idempotency_keys" where id = $1 and expires_at > clock_timestamp()'
]
const INSERT_KEY = 'INSERT into "idempotency_keys" as kept (id, version, fingerprint, response, expires_at) ' +
  "values ($1, 1, $2, nullif($3::text, ''), clock_timestamp() + $4::text::float8 * interval '1 millisecond') on conflict (id) do update " +
  'set version = excluded.version, fingerprint = excluded.fingerprint, response = excluded.response, expires_at = excluded.expires_at ' +
  'where kept.expires_at <= clock_timestamp() returning id'

export const DRAWINGS = {
  Through: [['200 completed', ...IN, ...BEGIN, ...ORDER, ...COMMIT, ...OUT]],
  Refused: [['403 stopped', 'accessLog.preHandle', 'guard.preHandle stops', LOG]],
  Cached: [MISS, ['200 completed', ...IN, 'cache.preHandle shortCircuit', LOG]],
  Invalidated: [MISS, ['200 completed', ...IN, ...BEGIN, 'handler', 'UPDATE products set is_listed = not is_listed where name = $1 returning is_listed', ...COMMIT, ...OUT], MISS],
  'Failed and rolled back': [['409 failed', ...IN, ...BEGIN, ...ORDER, ...ROLLBACK, 'sold out.resolveException answers', ...OUT]],
  Retried: [[
    '200 completed', ...IN, 'retry.around enters', ...BEGIN, 'handler', 'DO $$ begin raise deadlock_detected; end $$', ...ROLLBACK,
    ...BEGIN, ...ORDER, ...COMMIT, 'retry.around leaves', ...OUT
  ]],
  'Timed out': [['503 failed', ...REPORT]],
  Abandoned: [['aborted', ...REPORT]],
  'Submitted twice': [
    [
      '200 completed', ...IN, ...BEGIN, 'idempotency.preHandle', ...LOOK_UP_KEY, 'idempotency.around enters', 'handler', 'INSERT into payments (customer) values ($1) returning id',
      'idempotency.around leaves', 'idempotency.postHandle', INSERT_KEY, ...COMMIT, 'idempotency.afterCompletion', ...OUT
    ],
    ['200 completed', ...IN, ...BEGIN, 'idempotency.preHandle shortCircuit', ...LOOK_UP_KEY, ...COMMIT, ...OUT]
  ]
}
