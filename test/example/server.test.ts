import t from 'tap'
import { startExample } from '../helpers/example'

t.test('it listens on loopback, prints its address and accounts, and says what is wrong with PORT', async t => {
  const example = startExample(t)
  const address = await example.address()
  t.match(address, /^http:\/\/127\.0\.0\.1:\d+$/)
  await example.until(/admin \/ admin/)
  t.equal((await example.until(/log in as (\w+)/))[1], 'admin', 'the first account may see every page')
  t.equal((await fetch(`${address}/dashboard`, { redirect: 'manual' })).status, 302)

  for (const [port, message] of [[new URL(address).port, /Choose another port/], ['80x', /Give a number/]]) {
    const second = startExample(t, port)
    await second.until(message)
    t.equal(await second.exited, 1)
  }
})

t.test('it starts without a warning of the plugin', async t => {
  const example = startExample(t)
  await fetch(await example.address())
  example.child.kill()
  await example.exited
  const [output] = await example.until(/.*/s)
  t.notMatch(output, /FST_INTERCEPTORS|Interceptor "/)
})
