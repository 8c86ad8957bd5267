import { createHash } from 'node:crypto'
import { refuse, shortCircuit } from '../../lib'
import { fingerprintOf } from '../../lib/stock/idempotency/fingerprint'

// Format 1 of the table may also be written so: lock, select, and insert just before the commit. A process that does that
// must be able to run beside one that claims its keys with an insert.

const hash = text => createHash('sha256').update(text).digest()
const inUse = () => Object.assign(new Error('in use'), { statusCode: 409, code: 'FST_INTERCEPTORS_IDEMPOTENCY_KEY_IN_USE' })

export function selectFirstKeys (writing, scope) {
  const idOf = ({ headers }) => hash(JSON.stringify(['idempotency', JSON.stringify([scope, headers['idempotency-key']])])).toString('base64url')
  async function look (request) {
    const id = idOf(request)
    const lock = String(hash(`"idempotency_keys"${id}`).readBigInt64BE())
    const { rows: [{ locked }] } = await writing.tx().query('select pg_try_advisory_xact_lock($1::text::bigint) as locked', [lock])
    const { rows: [row] } = await writing.tx().query('select response from idempotency_keys where id = $1 and expires_at > clock_timestamp()', [id])
    return { locked, row }
  }
  return {
    hook: 'handler',
    async preHandle (request, reply) {
      const { locked, row } = await look(request)
      if (row === undefined) return locked || refuse(inUse())
      const { status, body } = JSON.parse(row.response)
      reply.code(status).header('idempotent-replayed', 'true')
      return shortCircuit(JSON.parse(body))
    },
    async around (request, reply, context, next) {
      const { locked, row } = await look(request)
      if (!locked || row !== undefined) throw inUse()
      await next()
      const { fingerprint, arrivedUrl } = fingerprintOf(request, request.url)
      const response = JSON.stringify({ status: reply.statusCode, headers: {}, kind: 'value', body: JSON.stringify(context.result) })
      const { rows } = await writing.tx().query(`insert into idempotency_keys as kept values ($1, 1, $2, $3, clock_timestamp() + interval '1 day')
        on conflict (id) do update set response = excluded.response where kept.expires_at <= clock_timestamp() returning id`, [
        idOf(request),
          `${fingerprint}.${arrivedUrl}`,
          response
      ])
      if (rows.length === 0) throw inUse()
    }
  }
}
