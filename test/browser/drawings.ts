// What each button of the lifecycle page draws: for each request its badge, and then every row.

const IN = ['accessLog.preHandle', 'guard.preHandle']
const LOG = 'accessLog.afterCompletion'
const BEGIN = ['transaction.around enters', 'BEGIN']
const COMMIT = ['COMMIT', 'transaction.around leaves']
const ROLLBACK = ['ROLLBACK', 'transaction.around leaves with an error']
const OUT = ['transaction.afterCompletion', LOG]
const ORDER = ['handler', 'INSERT into orders (customer, product) values ($1, $2)', 'UPDATE products set units = units - 1 where name = $1']
const MISS = [
  '200 completed', ...IN, 'cache.preHandle', 'handler', 'SELECT name from products where is_listed order by position',
  'cache.postHandle', 'cache.beforeSend', 'cache.afterCompletion', LOG
]
const REPORT = [...IN, 'timeLimit.around enters', 'handler', 'timeLimit.around leaves with an error', 'sold out.resolveException passes the error on', LOG]
const expiry = ttl => `clock_timestamp() + ${ttl}::text::float8 * interval '1 millisecond'`
const CLAIM_KEY = 'INSERT into "idempotency_keys" as kept (id, version, fingerprint, expires_at) ' +
  `select $1::text, 1, $2::text, ${expiry('$3')} where pg_try_advisory_xact_lock($4::text::bigint) on conflict (id) do update ` +
  'set version = excluded.version, fingerprint = excluded.fingerprint, response = null, expires_at = excluded.expires_at ' +
  'where kept.expires_at <= clock_timestamp() returning id'
const READ_KEY = 'SELECT version::text as version, fingerprint, response from "idempotency_keys" where id = $1 and expires_at > clock_timestamp()'
const INSERT_KEY = 'INSERT into "idempotency_keys" (id, version, fingerprint, response, expires_at) ' +
  `values ($1, 1, $2, nullif($3::text, ''), ${expiry('$4')}) on conflict (id) do update set response = excluded.response, expires_at = excluded.expires_at`

export const DRAWINGS = {
  Through: [['200 completed', ...IN, ...BEGIN, ...ORDER, ...COMMIT, ...OUT]],
  Refused: [['403 stopped', 'accessLog.preHandle', 'guard.preHandle stops', LOG]],
  Cached: [MISS, ['200 completed', ...IN, 'cache.preHandle shortCircuit', LOG]],
  Invalidated: [
    MISS,
    ['200 completed', ...IN, ...BEGIN, 'handler', 'UPDATE products set is_listed = not is_listed where name = $1 returning is_listed', ...COMMIT, ...OUT],
    MISS
  ],
  'Failed and rolled back': [['409 failed', ...IN, ...BEGIN, ...ORDER, ...ROLLBACK, 'sold out.resolveException answers', ...OUT]],
  Retried: [[
    '200 completed', ...IN, 'retry.around enters', ...BEGIN, 'handler', 'DO $$ begin raise deadlock_detected; end $$', ...ROLLBACK,
    ...BEGIN, ...ORDER, ...COMMIT, 'retry.around leaves', ...OUT
  ]],
  'Timed out': [['503 failed', ...REPORT]],
  Abandoned: [['aborted', ...REPORT]],
  'Submitted twice': [
    [
      '200 completed', ...IN, ...BEGIN, 'idempotency.preHandle', CLAIM_KEY, 'idempotency.around enters',
      'handler', 'INSERT into payments (customer) values ($1) returning id',
      'idempotency.around leaves', 'idempotency.postHandle', INSERT_KEY, ...COMMIT, 'idempotency.afterCompletion', ...OUT
    ],
    ['200 completed', ...IN, ...BEGIN, 'idempotency.preHandle shortCircuit', CLAIM_KEY, READ_KEY, ...COMMIT, ...OUT]
  ]
}
