const user = { 'x-user': 'ada' }
const catalog = tag => ({ url: `/catalog?press=${tag}`, headers: user })
const post = (url, headers = user) => ({ method: 'POST', url, headers })

/** Each way has how its requests end, how often each runs the handler, a sentence, and the requests. `tag` is new for every press. */
const WAYS = {
  Through: ['200 completed', [1], 'The guard says yes, the handler writes, and the transaction commits before the client hears of it.', () => [post('/orders')]],
  Refused: ['403 stopped', [0], 'The guard says no. Nothing after it runs, and the log still gets its afterCompletion.', () => [post('/orders', {})]],
  Cached: ['200 completed', [1, 0], 'The second request passes the guard too, and then the cache answers in place of the handler.', tag => [catalog(tag), catalog(tag)]],
  Invalidated: ['200 completed', [1, 1, 1], 'A write invalidates the responses that have its tag, so the second read runs the handler again.', tag => [catalog(tag), post('/catalog/scones'), catalog(tag)]],
  'Failed and rolled back': ['409 failed', [1], 'The handler throws. The transaction rolls back, and resolveException turns the error into a 409.', () => [post('/orders/sold-out')]],
  Retried: ['200 completed', [2], 'The first attempt deadlocks. The second gets a new transaction, and no preHandle runs twice.', () => [post('/orders/contested')]],
  'Timed out': ['503 failed', [1], 'The client gets a 503 after a second. The signal stops the handler, and then cleanup runs.', () => [{ url: '/report', headers: user }]],
  Abandoned: ['aborted', [1], 'The browser gives up first. The signal stops the handler, and cleanup runs all the same.', () => [{ url: '/report', headers: user, signal: AbortSignal.timeout(400) }]],
  'Submitted twice': ['200 completed', [1, 0], 'Both requests have the same Idempotency-Key, which is committed with the payment. So the second gets the first answer.', tag => Array(2).fill(post('/payments', { ...user, 'idempotency-key': tag }))]
}

function element (tag, className, ...children) {
  const node = Object.assign(document.createElement(tag), { className })
  node.append(...children)
  return node
}

const endOf = ({ status, outcome }) => [status, outcome].join(' ').trim()

function draw ({ method, url, status, outcome, calls }, answer) {
  let depth = 0
  const rows = calls.map(({ name, callback, note = '', at }) => {
    if (note.startsWith('leaves')) depth--
    const label = name === callback || callback === 'database' ? name : `${name}.${callback}`
    const row = element('li', callback === 'handler' ? 'strong' : '', element('i', `dot ${note === 'stops' ? 'stop' : callback}`), element('span', 'call', label), element('em', '', note), element('small', '', `${at.toFixed(1)} ms`))
    row.title = `${label} ${note}`
    row.style.paddingLeft = `calc(${depth} * var(--indent))`
    if (note === 'enters') depth++
    return row
  })
  const badge = element('span', `badge ${outcome}`, endOf({ status, outcome }))
  return element('article', 'card', element('h2', '', element('code', '', `${method} ${url.split('?')[0]}`), ' ', badge), element('ol', 'steps', ...rows), element('p', 'hint', 'The client got: ', element('code', '', answer)))
}

/** Cleanup comes after the response, so the recordings are asked for until all have ended. */
async function recordingsOf (tag, count) {
  for (let tries = 0; tries < 100; tries++) {
    const recordings = await (await fetch(`/lifecycle/recordings/${tag}`)).json()
    if (recordings.length === count && recordings.every(({ outcome }) => outcome)) return recordings
    await new Promise(resolve => setTimeout(resolve, 50))
  }
  throw new Error('The server has no recording of that request. Press the button again.')
}

const [ways, status, busy, otherwise, drawings] = ['ways', 'story', 'busy', 'otherwise', 'drawings'].map(id => document.getElementById(id))

/** A button that is `disabled` would lose the keyboard's focus, so the buttons only say that they are. */
function setBusy (isBusy) {
  drawings.ariaBusy = String(isBusy)
  busy.textContent = isBusy ? 'Running…' : ''
  for (const each of ways.children) each.ariaDisabled = String(isBusy)
}

/** Another visitor's write can invalidate the cache between two requests, and a database can fail. */
function surpriseIn (recordings, expected, handlerRuns) {
  const other = recordings.map(endOf).find(end => end !== expected)
  if (other !== undefined) return `a request ended as "${other}", and not as "${expected}"`
  const runs = recordings.map(({ calls }) => calls.filter(({ callback }) => callback === 'handler').length)
  const index = runs.findIndex((count, at) => count !== handlerRuns[at])
  return index === -1 ? undefined : `the handler ran ${runs[index]} × for request ${index + 1}, and not ${handlerRuns[index]} ×`
}

async function press (button, expected, handlerRuns, story, requestsOf) {
  if (drawings.ariaBusy === 'true') {
    busy.textContent = 'Still running. Press again once it is drawn.'
    return
  }
  const tag = Math.random().toString(36).slice(2)
  for (const each of ways.children) each.ariaPressed = String(each === button)
  status.textContent = story
  otherwise.hidden = true
  drawings.replaceChildren()
  setBusy(true)
  try {
    const answers = []
    for (const { url, headers, ...options } of requestsOf(tag)) {
      // With a cookie, a request would bypass the cache.
      const response = fetch(`/shop${url}`, { ...options, headers: { ...headers, 'x-try': tag }, credentials: 'omit' })
      answers.push(await response.then(each => each.text(), () => 'nothing, as it had left'))
    }
    const recordings = await recordingsOf(tag, answers.length)
    const surprise = surpriseIn(recordings, expected, handlerRuns)
    otherwise.hidden = surprise === undefined
    otherwise.textContent = surprise === undefined ? '' : `This run went otherwise: ${surprise}. The drawing shows what happened.`
    drawings.replaceChildren(...recordings.map((recording, index) => draw(recording, answers[index])))
  } catch (error) {
    status.textContent = error.message
  }
  setBusy(false)
}

for (const [name, way] of Object.entries(WAYS)) {
  const button = element('button', '', name)
  button.addEventListener('click', () => press(button, ...way))
  ways.append(button)
}
