// What is sent, and what must come back.
import assert from 'node:assert/strict'
import { newIdentity } from '../../support/wallet.mjs'
import { scaled } from './sampling.mjs'

export const SIGN_IN = { method: 'dcl_personal_sign', params: ['Sign in'] }
export const OUTCOME = { sender: `0x${'ab'.repeat(20)}`, result: `0x${'cd'.repeat(65)}` }

/** Two-link chains, each of another wallet. */
export const CHAINS = await Promise.all(
  Array.from({ length: scaled(300, 10) }, async () => (await newIdentity(undefined, 60)).authChain)
)
export const ownerOf = (chain) => chain[0].payload.toLowerCase()
/** One wallet's delegation under another's name. */
export const FORGED_CHAIN = [CHAINS[0][0], CHAINS[1][1]]

export const signedCreate = (authChain) => JSON.stringify({ method: 'personal_sign', params: ['Hello'], authChain })

/** Gives the JSON of a reply, which must have this status. */
export function expectStatus(status, { statusCode, body }) {
  assert.equal(statusCode, status, body)
  return JSON.parse(body)
}

export function expectCreated(reply) {
  const created = expectStatus(201, reply)
  const { requestId, expiration, code } = created
  assert(requestId.length === 36 && Date.parse(expiration) > Date.now() && code >= 0 && code < 100, reply.body)
  return created
}

/** Whoever answered this signed create, the stack must be able to read back what it stored. */
export async function expectStored(stack, reply, chain) {
  const { requestId, expiration, code } = expectCreated(reply)
  const { json } = await stack.http('GET', `/v2/requests/${requestId}`)
  assert.deepEqual(json, { expiration, code, method: 'personal_sign', params: ['Hello'], sender: ownerOf(chain) })
}
