import type { InterceptorBuilder } from '../types'
import type { Entry } from './entry'
import type { Registry } from './registry'

export function builderFor (entry: Entry, registry: Registry): InterceptorBuilder {
  const step = (change: (values: unknown[]) => void) => (...values: unknown[]): InterceptorBuilder => {
    registry.assertOpen(entry)
    change(values)
    return builder
  }
  const builder: InterceptorBuilder = {
    addPathPatterns: step(values => { entry.addPatterns('include', values.flat()) }),
    excludePathPatterns: step(values => { entry.addPatterns('exclude', values.flat()) }),
    includeHttpMethods: step(values => { entry.addMethods('methods', values.flat()) }),
    excludeHttpMethods: step(values => { entry.addMethods('excludeMethods', values.flat()) }),
    order: step(([order]) => { entry.setOrder(order) })
  }
  return builder
}
