import Fastify from 'fastify'
import { expect, test } from 'tstyche'
import interceptors = require('../../lib')

test('require gives the plugin, with the other names on it', () => {
  Fastify().register(interceptors, { interceptors: [interceptors.observer({ preHandle () {} })] })
  expect(new interceptors.ModelAndView('home')).type.toBe<interceptors.ModelAndView>()
  expect(interceptors.defineInterceptor({})).type.toBeAssignableTo<interceptors.Interceptor>()
  expect(interceptors.default).type.toBe(interceptors.interceptorsPlugin)
})
