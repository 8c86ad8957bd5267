import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { chromium } from 'playwright-core'
import t from 'tap'
import { startExample } from '../helpers/example'
import { DRAWINGS } from './drawings'

const MARKUP = '"><img src=x onerror=alert(1)>'

const executablePath = process.env.CHROMIUM ?? process.env.PATH.split(delimiter)
  .flatMap(folder => ['chromium', 'chromium-browser'].map(name => join(folder, name))).find(existsSync)

t.setTimeout(300_000)
t.test('the example in Chromium', { timeout: 300_000 }, async t => {
  if (executablePath === undefined) throw new Error('Chromium is not on PATH. Install it, or set CHROMIUM to its path.')
  const baseURL = await startExample(t).address()
  const browser = await chromium.launch({
    executablePath,
    args: ['--disable-gpu', '--disable-quic', '--disable-background-networking', '--disable-component-update', '--disable-sync']
  })
  t.teardown(() => browser.close())
  const page = await browser.newPage({ baseURL, viewport: { width: 1180, height: 800 } })
  const problems = []
  page.on('pageerror', error => problems.push(error.message))

  const path = () => page.url().slice(baseURL.length)
  const press = name => Promise.all([page.waitForEvent('load'), page.getByRole('button', { name }).click()])
  // SCREENSHOTS names a folder to keep a picture of each page in.
  const shoot = name => process.env.SCREENSHOTS && page.screenshot({
    path: join(process.env.SCREENSHOTS, `${name}.png`),
    fullPage: true,
    clip: { x: 0, y: 0, width: 1180, height: 1290 }
  })
  async function logIn (name, password = name) {
    await page.getByLabel('User name').fill(name)
    await page.getByLabel('Password').fill(password)
    await press('Log in')
  }

  const button = name => page.getByRole('button', { name })
  const drawn = () => page.locator('#drawings article').first().waitFor()

  await t.test('each button of the lifecycle page draws its requests', async t => {
    await page.goto('/lifecycle')
    t.strictSame(await page.locator('#ways button').allTextContents(), Object.keys(DRAWINGS))
    for (const [name, requests] of Object.entries(DRAWINGS)) {
      await button(name).click()
      await drawn()
      const cards = await page.locator('#drawings article').evaluateAll(cards => cards.map(card =>
        [
          card.querySelector('.badge').textContent,
          ...[...card.querySelectorAll('li')].map(row => `${row.children[1].textContent} ${row.children[2].textContent}`.trim())
        ]))
      t.strictSame([cards, await page.locator('#otherwise').isVisible()], [requests, false], name)
      await shoot(`lifecycle-${name.toLowerCase().replaceAll(' ', '-')}`)
    }
  })

  await t.test('while a request runs, the page says so and keeps the focus, and other requests do not take its recording', async t => {
    await button('Timed out').press('Enter')
    t.strictSame([await page.locator('#busy').textContent(), await page.locator(':focus').textContent()], ['Running…', 'Timed out'])
    await button('Through').press('Enter')
    t.match(await page.locator('#busy').textContent(), 'Still running')
    await Promise.all(Array.from({ length: 13 }, () => fetch(baseURL)))
    await drawn()
    t.strictSame(
      [await page.locator('.badge').textContent(), await page.locator('#busy').textContent(), await page.locator(':focus').textContent()],
      ['503 failed', '', 'Through']
    )
  })

  await t.test('on a phone, the drawing comes into view and fits', async t => {
    for (const [width, name] of [[390, 'Refused'], [320, 'Submitted twice'], [320, 'Retried']]) {
      await page.setViewportSize({ width, height: 720 })
      await page.goto('/lifecycle')
      await button(name).click()
      await drawn()
      const { y } = await page.locator('#drawings li').first().boundingBox()
      const overflowing = await page.locator('html, #drawings li').evaluateAll(nodes => nodes.filter(node => node.scrollWidth > node.clientWidth).length)
      t.strictSame([y > 0 && y < 600, overflowing], [true, 0], name)
      if (process.env.SCREENSHOTS) await page.screenshot({ path: join(process.env.SCREENSHOTS, `phone-${width}.png`) })
    }
    await page.setViewportSize({ width: 1180, height: 800 })
  })

  await t.test('on a phone, no button moves after a double tap, whichever came before it', async t => {
    const phone = await browser.newPage({ baseURL, viewport: { width: 412, height: 839 }, hasTouch: true, isMobile: true })
    await phone.goto('/lifecycle')
    const names = Object.keys(DRAWINGS)
    // Each way runs once for real. Afterwards its recordings are replayed, as some ways take a second.
    const recorded = new Map()
    let current
    await phone.route('/shop/**', route => recorded.has(current) ? route.fulfill({ body: '' }) : route.continue())
    await phone.route('/lifecycle/recordings/*', async route => {
      const json = recorded.get(current) ?? await (await route.fetch()).json()
      if (json.length === DRAWINGS[current].length && json.every(({ outcome }) => outcome)) recorded.set(current, json)
      await route.fulfill({ json })
    })
    const places = () => phone.locator('#ways button').evaluateAll(all => all.map(each => each.getBoundingClientRect().toJSON()))
    // Scrolled down, where a shorter drawing would pull the page back.
    await phone.evaluate('scrollTo(0, 150)')
    const start = await places()
    const moved = []
    for (const name of names.flatMap(first => names.flatMap(second => [first, second]))) {
      const { x, y } = start[names.indexOf(current = name)]
      // By coordinates, as a locator would follow the button.
      for (let tap = 0; tap < 2; tap++) await phone.touchscreen.tap(x + 20, y + 20)
      const during = await places()
      await phone.locator('#drawings[aria-busy=false] article').first().waitFor()
      const isStill = JSON.stringify([during, await places()]) === JSON.stringify([start, start])
      if (!isStill || await phone.locator('[aria-pressed=true]').textContent() !== name) moved.push(name)
    }
    t.strictSame([moved, recorded.size], [[], names.length])
    await phone.close()
  })

  await t.test('a double click on "Log in" or "Log out" does what one click does', async t => {
    const own = await browser.newPage({ baseURL })
    /** The browser gives up the first request of a double click, which the server has carried out all the same. */
    const doubling = url => own.route(url, async route => {
      if (route.request().method() === 'POST') {
        await fetch(route.request().url(), {
          method: 'POST',
          headers: await route.request().allHeaders(),
          body: route.request().postData(),
          redirect: 'manual'
        })
      }
      await route.continue()
    })
    await doubling('/login').then(() => doubling('/logout')).then(() => own.goto('/admin/routes'))
    for (const label of ['User name', 'Password']) await own.getByLabel(label).fill('admin')
    await Promise.all([own.waitForEvent('load'), own.getByRole('button', { name: 'Log in' }).click()])
    t.equal(own.url(), `${baseURL}/admin/routes`)
    const { x, y, width, height } = await own.getByRole('button', { name: 'Log out' }).boundingBox()
    await Promise.all([own.waitForEvent('load'), own.mouse.click(x + 5, y + 5)])
    const beneath = await own.evaluate(`[1, ${width - 1}].map(dx => document.elementFromPoint(${x} + dx, ${y + height / 2}).closest('a, button'))`)
    t.strictSame([own.url(), beneath], [`${baseURL}/`, [null, null]])
    await own.close()
  })

  await t.test('a hit that another visitor has turned into a miss is noted', async t => {
    await page.goto('/lifecycle')
    let reads = 0
    await page.route('/shop/catalog?*', async route => {
      if (++reads === 2) await fetch(`${baseURL}/shop/catalog/scones`, { method: 'POST', headers: { 'x-user': 'bob' } })
      await route.continue()
    }, { times: 2 })
    await button('Cached').click().then(drawn)
    t.match(await page.getByRole('alert').textContent(), /went otherwise.*request 2/)
  })

  await t.test('a run that goes otherwise than its sentence says so', async t => {
    await page.goto('/lifecycle')
    await page.route('/shop/orders', route => route.continue({ url: `${baseURL}/shop/orders/sold-out` }), { times: 1 })
    await button('Through').click().then(drawn)
    t.match(await page.getByRole('alert').textContent(), /went otherwise.*409 failed/)
    await button('Through').click().then(drawn)
    t.equal(await page.locator('#otherwise').isVisible(), false)
  })

  await t.test('a stranger hears that a page is missing', async t => {
    await page.goto('/nope')
    t.equal(await page.locator('h1').textContent(), 'No such page')
  })

  await t.test('a stranger is sent to a styled login page', async t => {
    await page.goto('/')
    await shoot('home')
    await page.goto('/dashboard?lang=fr')
    t.equal(path(), '/login')
    t.equal(await page.getByRole('alert').textContent(), 'Please log in first')
    t.equal(await page.locator('.card').evaluate(card => card.ownerDocument.defaultView.getComputedStyle(card).borderRadius), '12px')
    t.equal(await page.getByLabel('User name').getAttribute('autocapitalize'), 'none')
    await shoot('login')
  })

  await t.test('markup in a user name stays text', async t => {
    await logIn(MARKUP, 'wrong')
    t.match(await page.getByRole('alert').textContent(), MARKUP)
    t.strictSame([await page.getByLabel('User name').inputValue(), await page.locator('img').count()], [MARKUP, 0])
  })

  await t.test('after logging in they are where they wanted to be, and events arrive', async t => {
    await logIn('demo')
    t.strictSame([path(), await page.locator('h1').textContent()], ['/dashboard?lang=fr', 'Bonjour, demo'])
    await page.locator('#clock', { hasText: /\d:\d\d/ }).waitFor()
    await shoot('dashboard')
  })

  await t.test('Back from there, past the wrong password, leads to a page of ours', async t => {
    await page.goBack()
    t.strictSame([path(), await page.locator('h1').textContent()], ['/login', 'Log in'])
  })

  await t.test('the admin page is refused without the role', async t => {
    t.equal((await page.goto('/admin')).status(), 403)
    t.equal(await page.locator('h1').textContent(), 'Not allowed')
    await shoot('forbidden')
  })

  await t.test('logging out shuts the pages again', async t => {
    await press('Log out')
    await page.goto('/admin')
    t.equal(path(), '/login')
  })

  await t.test('the admin sees the timeline, where markup in a URL stays text', async t => {
    await logIn('admin')
    await page.goto('/api/me')
    await page.goto('/admin?url=/css/../dashboard')
    // The browser's own requests, as for an icon, come between these at any time.
    const requests = await page.locator('.request h3').allTextContents()
    for (const request of ['GET /api/me 200 completed', 'GET /admin 302 stopped']) t.ok(requests.includes(request), request)
    t.ok(await page.locator('.calls .handler').count() > 0)
    await shoot('timeline')

    await page.getByLabel('URL').fill(`/${MARKUP}`)
    await press('Explain')
    t.match(await page.locator('#match').textContent(), MARKUP)
    t.strictSame([await page.locator('img').count(), problems], [0, []])
  })

  await t.test('the timeline names every kind of call and each statement, and an abandoned request has no status', async t => {
    await page.goto('/lifecycle')
    for (const name of ['Failed and rolled back', 'Abandoned']) await button(name).click().then(drawn)
    await page.goto('/admin')
    t.ok((await page.locator('.request h3').allTextContents()).includes('GET /shop/report aborted'))
    const kindsIn = selector => page.locator(`${selector} .dot`).evaluateAll(dots => dots.map(dot => dot.className))
    const legend = await kindsIn('.legend')
    t.strictSame((await kindsIn('.calls')).filter(kind => !legend.includes(kind)), [])
    t.match(await page.locator('.calls li:has(.database)').allTextContents(), [/^BEGIN/, /^INSERT orders/, /^UPDATE products/, /^ROLLBACK/])
    await shoot('timeline-shop')
    t.equal((await page.goto('/nope')).status(), 404)
    await shoot('not-found')
  })

  await t.test('a long row of the timeline is whole, and has its notes', async t => {
    await page.setViewportSize({ width: 1280, height: 800 })
    await page.goto('/lifecycle')
    await button('Submitted twice').click().then(drawn)
    await page.goto('/admin')
    const rows = page.locator('.request', { hasText: 'POST /shop/payments' }).locator('.calls')
    t.strictSame(await rows.evaluateAll(lists => lists.slice(0, 2).map(list => list.scrollWidth > list.clientWidth)), [false, false])
    t.match(await rows.first().innerText(), /around enters.*preHandle shortCircuit.*COMMIT.*around leaves/s)
    await shoot('timeline-payments')
  })

  await t.test("at 360 px, the home page's buttons are apart, and a URL fits its field", async t => {
    await page.setViewportSize({ width: 360, height: 740 })
    await page.goto('/')
    const [one, other] = await Promise.all((await page.locator('.hero .button').all()).map(each => each.boundingBox()))
    t.ok(Math.max(other.y - one.y - one.height, other.x - one.x - one.width) >= 7)
    await shoot('home-360')
    await page.goto('/admin')
    t.ok((await page.getByLabel('URL').boundingBox()).width >= 150)
    await shoot('timeline-360')
    await page.setViewportSize({ width: 1280, height: 800 })
  })

  await t.test('in the table of routes, an open one stands out', async t => {
    await page.goto('/admin/routes')
    const colourOf = route => page.locator('tr', { hasText: route }).evaluate(row => row.ownerDocument.defaultView.getComputedStyle(row).backgroundColor)
    t.not(await colourOf('GET /openapi.json'), await colourOf('GET /dashboard'))
    await shoot('routes')
  })
})
