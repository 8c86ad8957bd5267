import { Readable } from 'node:stream'
import t from 'tap'
import { ModelAndView } from '../../lib'
import { timeLimit } from '../../lib/stock'
import { setUp } from '../helpers/app'
import { rawRequest } from '../helpers/clients'
import { NEVER } from '../helpers/sockets'
import { gate, settle } from '../helpers/trace'
import { has } from '../helpers/versions'

// One test for each cell of the table in CONTRIBUTING.md.

const SECONDS = { 'the same status': reply => reply.send('second'), 'a refusal': reply => reply.code(409).send('second') }

/** Each keeps the first reply in one state until `pause()` resolves. */
const STATES = {
  held: pause => ({ interceptors: [{ postHandle: pause }] }),
  rendering: pause => ({ first: new ModelAndView('page'), before: app => { app.decorateReply('viewAsync', () => pause().then(() => 'first')) } }),
  'in an onSend hook': pause => ({ before: app => { app.addHook('onSend', async (_, __, body) => { if (body !== 'second') await pause() }) } }),
  'with an error handler': pause => ({
    first: new Error('first'),
    before: app => { app.setErrorHandler((_, __, reply) => { pause().then(() => reply.sent || reply.code(500).send('first')) }) }
  }),
  ended: pause => ({ before: app => { app.addHook('onResponse', pause) } })
}

/** Each returns a route's handler, which sends `first`, and has `second` called at its moment. */
const SENDERS = {
  'the handler': ({ first, second }) => (_, reply) => { reply.send(first); second(reply) },
  'an unknown sender': ({ first, second, paused }) => (_, reply) => { paused.then(settle).then(() => second(reply)); return first }
}

async function answerOf (t, state, handlerOf, send, more = () => []) {
  const [paused, sent] = [gate(), gate()]
  const { first = 'first', interceptors = [], before } = STATES[state](async () => { paused.open(); await sent; await settle() })
  const second = reply => { send(reply); sent.open() }
  const { app } = await setUp(t, () => [{ afterCompletion () {} }, ...interceptors, ...more(second)], { before, completionTimeout: NEVER })
  const { status, body } = await rawRequest(app.get('/', handlerOf({ first, second, paused })), '/')
  await sent
  await app.interceptorsCompleted()
  return `${status} ${/first|second|TIME_LIMIT/.exec(body)}`
}

for (const [state, sender, ...expected] of [
  ['held', 'the handler', '200 first', '200 first'],
  ['held', 'an unknown sender', '200 first', '409 second'],
  ['rendering', 'the handler', '200 first', '200 first'],
  ['rendering', 'an unknown sender', '200 first', '409 first'],
  ['in an onSend hook', 'the handler', '200 first', '200 first'],
  ['in an onSend hook', 'an unknown sender', '200 first', '409 second'],
  ['with an error handler', 'the handler', '500 first', '500 first'],
  ['with an error handler', 'an unknown sender', '200 second', '409 second'],
  ['ended', 'the handler', '200 first', '200 first'],
  ['ended', 'an unknown sender', '200 first', '200 first']
]) {
  t.test(`the first reply is ${state}, and ${sender} sends`, { skip: !has.carefulErrorPath }, async t => {
    for (const [index, send] of Object.values(SECONDS).entries()) t.equal(await answerOf(t, state, SENDERS[sender], send), expected[index])
  })
}

const returning = ({ first }) => () => first

t.test('a callback replaces a held reply, before or after an await', async t => {
  for (const wrap of [work => work(), work => settle().then(work)]) {
    const sending = second => [{ postHandle: (_, reply) => wrap(() => second(reply)) }]
    t.equal(await answerOf(t, 'held', returning, SECONDS['the same status'], sending), '200 second')
  }
})

t.test('afterConcurrentHandlingStarted sends, but after an async onSend hook it counts as an unknown sender', { skip: !has.carefulErrorPath }, async t => {
  const addHook = app => { app.addHook('onSend', async (_, __, body) => { if (body !== 'second') await settle() }) }
  for (const [before, ...expected] of [[undefined, '200 second', '409 second'], [addHook, '200 first', '409 second']]) {
    for (const [index, send] of Object.values(SECONDS).entries()) {
      const { app } = await setUp(t, () => [{ afterConcurrentHandlingStarted: (_, reply) => { send(reply) } }], { before })
      if (before === undefined) addHook(app)
      const { status, body } = await rawRequest(app.get('/', () => Readable.from(['first'])), '/')
      t.equal(`${status} ${/first|second/.exec(body)}`, expected[index])
    }
  }
})

t.test("Fastify's side sends: a payload hook, and an error handler", { skip: !has.carefulErrorPath }, async t => {
  const { app } = await setUp(t, () => [{ afterCompletion () {} }])
  app.setErrorHandler((_, __, reply) => { reply.send('second') })
  app.get('/hook', { onSend: (_, reply, body, done) => { if (body === 'first') reply.send('second'); else done() } }, () => 'first')
  app.get('/error', () => new Error('first'))
  for (const url of ['/hook', '/error']) t.equal((await rawRequest(app, url)).body, 'second')
})

const late = ({ second, paused }) => async (_, reply) => { await paused; second(reply) }
const pausing = { held: 'resolveException', 'in an onSend hook': 'onSend', 'in an onError hook': 'onError', 'with an error handler': 'errorHandler' }

for (const [state, ...expected] of [
  ['held', '503 TIME_LIMIT', '503 TIME_LIMIT'],
  ['in an onError hook', '503 TIME_LIMIT', '503 TIME_LIMIT'],
  ['with an error handler', '503 TIME_LIMIT', '409 second'],
  ['in an onSend hook', '503 TIME_LIMIT', '409 second']
]) {
  t.test(`a time limit's error is ${state}, and the handler sends late`, { skip: !has.carefulErrorPath }, async t => {
    for (const [index, send] of Object.values(SECONDS).entries()) {
      const [paused, sent, where] = [gate(), gate(), pausing[state]]
      const pause = async (_, __, body) => { paused.open(); if (body !== 'second') await sent.then(settle) }
      const { app } = await setUp(t, () => [where === 'resolveException' ? { resolveException: pause } : { afterCompletion () {} }, timeLimit(1)])
      const errorHandler = async (error, _, reply) => { await pause(); return reply.code(503).send(error.code) }
      const options = { [where]: where === 'errorHandler' ? errorHandler : pause }
      const { status, body } = await rawRequest(app.get('/', options, late({ paused, second: reply => { send(reply); sent.open() } })), '/')
      t.equal(`${status} ${/second|TIME_LIMIT/.exec(body)}`, expected[index])
    }
  })
}
