import { setUp } from './app'

/** Runs a test with another plugin registered before this one, and again after. It gets `start(interceptorsOf)`. */
export function beside (t, name, plugin, options, test) {
  for (const place of ['before', 'after']) {
    t.test(`${name}, registered ${place}`, t => test(t, async interceptorsOf => {
      const register = async app => { await app.register(plugin, options) }
      const started = await setUp(t, interceptorsOf, { before: place === 'before' ? register : undefined })
      if (place === 'after') await register(started.app)
      return started
    }, place))
  }
}
