import t from 'tap'
import { stateOf } from '../lib'
import { envelope } from '../lib/stock'

t.test('the run that is meant for the build gets the build', async t => {
  const folder = process.env.npm_lifecycle_event === 'test:build' ? 'dist' : 'lib'
  for (const entry of ['../lib', '../lib/stock']) t.match(require.resolve(entry), new RegExp(`${folder}.(stock.)?index`))
  t.strictSame([stateOf, envelope], [require(require.resolve('../lib')).stateOf, require(require.resolve('../lib/stock')).envelope])
})
