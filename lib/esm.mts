import plugin from './index.js'

export type * from './types.js'
export { defineInterceptor, observer } from './define.js'
export { ModelAndView } from './model-and-view.js'
export const { interceptorsPlugin } = plugin
export default interceptorsPlugin
