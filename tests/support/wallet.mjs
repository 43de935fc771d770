import { createRequire } from 'node:module'

const require = createRequire(import.meta.url)
export const { Authenticator } = require('@dcl/crypto')
export const { createUnsafeIdentity: newKey } = require('@dcl/crypto/dist/crypto')

/** What the auth site holds after a login: a new key that `owner` has delegated to. */
export function newIdentity(owner = newKey(), minutes = 10) {
  return Authenticator.initializeAuthChain(owner.address, newKey(), minutes, async (message) =>
    Authenticator.createSignature(owner, message)
  )
}
