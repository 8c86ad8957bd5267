/** Numbers from 0 up to 1 that a seed repeats, by Park and Miller's generator. */
export function randomOf (seed) {
  let state = seed * 48_271 % 2_147_483_647
  return () => (state = state * 48_271 % 2_147_483_647) / 2_147_483_647
}
