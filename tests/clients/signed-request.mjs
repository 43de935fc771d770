import { Authenticator, newIdentity, newKey } from '../support/wallet.mjs'

const MESSAGE = 'Sign this: naïve 署名 🖋'

/** A new wallet's personal_sign request, what the site should see of it, and the wallet's answer. */
export async function signedRequest() {
  const wallet = newKey()
  const { authChain } = await newIdentity(wallet)
  const call = { method: 'personal_sign', params: [MESSAGE, wallet.address] }
  return {
    request: { ...call, authChain },
    recovered: ({ expiration, code }) => ({ ...call, expiration, code, sender: wallet.address.toLowerCase() }),
    answer: { sender: wallet.address, result: Authenticator.createSignature(wallet, MESSAGE) }
  }
}

export const fulfilled = (requestId) => ({ error: `Request with id "${requestId}" has already been fulfilled` })
