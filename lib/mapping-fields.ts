import type { InterceptorMapping } from './types'

export const MAPPING_FIELDS = [
  'name', 'include', 'exclude', 'methods', 'excludeMethods', 'order', 'hook', 'when', 'whenRoute', 'notFound'
] as const satisfies ReadonlyArray<keyof InterceptorMapping>
