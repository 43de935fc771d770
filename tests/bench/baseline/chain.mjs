import { Authenticator, parseEphemeralPayload } from '@dcl/crypto'

/** Gives the owner of a chain that ends in a delegation, or nothing if the chain does not hold. */
export async function verifyDelegation(chain) {
  const { ephemeralAddress } = parseEphemeralPayload(chain.at(-1).payload)
  const { ok } = await Authenticator.validateSignature(ephemeralAddress, chain, null)
  return ok ? Authenticator.ownerAddress(chain).toLowerCase() : undefined
}
