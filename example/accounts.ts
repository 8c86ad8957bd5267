import { createHash, timingSafeEqual } from 'node:crypto'

export type Role = 'member' | 'admin'

export interface User {
  name: string
  roles: Role[]
}

/** For the demo alone. A real app stores salted hashes, such as scrypt's. */
export const DEMO_ACCOUNTS: ReadonlyArray<User & { password: string }> = [
  { name: 'admin', password: 'admin', roles: ['member', 'admin'] },
  { name: 'demo', password: 'demo', roles: ['member'] }
]

const digest = (text: string): Buffer => createHash('sha256').update(text).digest()

export function authenticate (name: string, password: string): User | undefined {
  const account = DEMO_ACCOUNTS.find(each => each.name === name)
  const matches = timingSafeEqual(digest(password), digest(account?.password ?? ''))
  return account !== undefined && matches ? { name: account.name, roles: account.roles } : undefined
}
