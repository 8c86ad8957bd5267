import { turn } from './trace'

/** The forms that one callback can take. */
export const STYLES = {
  sync: callback => callback,
  async: callback => async (...args) => callback(...args),
  'async after a turn': callback => async (...args) => { await turn(); return callback(...args) }
}
