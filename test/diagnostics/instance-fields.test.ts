import t from 'tap'
import { setUp } from '../helpers/app'

class Audit {
  methods = ['POST']
  order = 5
  preHandle () { return true }
}

t.test("the diagnostics say which mapping fields were read from a class's instance", async t => {
  const { app } = await setUp(
    t,
    () => [new Audit(), { name: 'mapped', interceptor: new Audit(), methods: 'GET' }, { name: 'plain', methods: 'POST', preHandle: () => true }]
  )
  await app.get('/read', { exposeHeadRoute: false }, () => 'ok').post('/write', () => 'ok').ready()
  t.equal(app.printInterceptors(), [
    '/read (GET)', '├── mapped (order read from the instance)', '└── (not Audit: methods and order read from the instance)',
    '/write (POST)', '├── plain', '└── Audit (methods and order read from the instance)', ''
  ].join('\n'))
  t.strictSame(app.explainInterceptors('GET', '/read').interceptors.filter(({ runs }) => !runs).map(({ reason }) => reason),
    ['methods (POST) does not cover GET', 'methods (POST) does not cover GET; methods and order read from the instance'])
})
