// POST /requests against validateSignature of @dcl/crypto: the same verdict, in the same words.
import assert from 'node:assert/strict'
import { after, describe, test } from 'node:test'
import { parseEphemeralPayload } from '@dcl/crypto/dist/Authenticator.js'
import fc from 'fast-check'
import { startStack } from '../support/stack.mjs'
import { Authenticator } from '../support/wallet.mjs'
import { chains, delegationUntil, FALSE_DATES, messageUntil, SIGNER } from './generated-chains.mjs'

// The library reads a date with no zone as local time, and Decentraland's server runs in UTC.
process.env.TZ = 'UTC'

const SAMPLE = { seed: 1654, numRuns: 500, unbiased: true }
const ACCEPTED = 'accepted'
const MALFORMED = 'ERROR: Malformed authChain'
const NO_FINAL_AUTHORITY = 'Could not get final authority from auth chain'

const stack = await startStack()
after(stack.stop)

async function ourVerdict(authChain) {
  const { status, json } = await stack.http('POST', '/requests', { method: 'personal_sign', params: [], authChain })
  assert.equal(status, json.error ? 400 : 201, json.error)
  return json.error ?? ACCEPTED
}

/** As Decentraland's server uses the library: the chain must end in the key that its last link names. */
async function libraryVerdict(chain, now) {
  let delegate
  try {
    delegate = parseEphemeralPayload(chain.at(-1).payload).ephemeralAddress
  } catch {
    return NO_FINAL_AUTHORITY
  }
  const { ok, message } = await Authenticator.validateSignature(delegate, chain, null, now)
  return ok ? ACCEPTED : message
}

const CURVE_LIBRARY_TEXT = /[rs] must be 0 < [rs] < CURVE\.n|Point is not on curve: Cannot find square root/

/** Where generated chains get another verdict on purpose. Each gives ours, if it applies. */
const DIFFERENCES = {
  'only delegations stand in the middle': (chain, theirs) =>
    ![NO_FINAL_AUTHORITY, MALFORMED].includes(theirs) &&
    chain.slice(1, -1).some(({ type }) => type.endsWith('SIGNED_ENTITY')) &&
    MALFORMED,
  "impossible scalars are refused without the curve library's own words": (_, theirs) =>
    CURVE_LIBRARY_TEXT.test(theirs) && theirs.replace(CURVE_LIBRARY_TEXT, 'Invalid ethereum signature')
}

const KINDS_OF_VERDICT = [
  ACCEPTED,
  MALFORMED,
  NO_FINAL_AUTHORITY,
  'ERROR: Invalid final authority',
  'Invalid signer address',
  'Ephemeral key expired',
  'Invalid ephemeral payload',
  'Invalid expiration date',
  "'signature' must be present",
  'String signatures must be encoded in hex',
  'Invalid ethereum signature',
  'Invalid signature recovery value',
  'ECDSA_EIP_1654_EPHEMERAL. Missing provider',
  'ECDSA_EIP_1654_SIGNED_ENTITY. Missing provider'
]

test('generated chains get the verdict and the error text of @dcl/crypto', async (t) => {
  const reached = new Map([...KINDS_OF_VERDICT, ...Object.keys(DIFFERENCES)].map((kind) => [kind, 0]))
  const acceptedLengths = new Set()

  for (const chain of fc.sample(chains, SAMPLE)) {
    const sentAt = Date.now()
    const ours = await ourVerdict(chain)
    // An expiry error quotes the clock, so the library is asked at that same moment.
    const now = Number(/\. Test: (\d+)\.$/.exec(ours)?.[1] ?? sentAt)
    assert.ok(sentAt <= now && now <= Date.now(), ours)
    const theirs = await libraryVerdict(chain, now)

    const difference = Object.keys(DIFFERENCES).find((name) => DIFFERENCES[name](chain, theirs))
    const expected = difference ? DIFFERENCES[difference](chain, theirs) : theirs
    assert.deepEqual({ chain, verdict: ours }, { chain, verdict: expected })

    const kind = difference ?? KINDS_OF_VERDICT.find((words) => ours.includes(words))
    reached.set(kind, reached.get(kind) + 1)
    if (ours === ACCEPTED) acceptedLengths.add(chain.length)
  }

  t.diagnostic(JSON.stringify(Object.fromEntries(reached)))
  for (const [kind, count] of reached) assert.ok(count > 0, `no chain reached "${kind}"`)
  for (const length of [2, 3, 4]) assert.ok(acceptedLengths.has(length), `no chain of ${length} links was accepted`)
})

const verdicts = async (chain) => ({ theirs: await libraryVerdict(chain), ours: await ourVerdict(chain) })

test('a delegation until what only looks like a date is refused by both', async () => {
  for (const date of FALSE_DATES) {
    const seen = await verdicts([SIGNER, delegationUntil(date)])
    assert.deepEqual({ date, ...seen }, { date, theirs: NO_FINAL_AUTHORITY, ours: NO_FINAL_AUTHORITY })
  }
})

describe('other differences from @dcl/crypto, all on the strict side', () => {
  test('a date must be ISO 8601 and in the calendar, where the library takes all that Date.parse does', async () => {
    for (const date of ['Jan 1 2100', '2100', '2100-02-30T00:00:00Z', '2100-01-01T24:00:00Z']) {
      const seen = await verdicts([SIGNER, delegationUntil(date)])
      assert.deepEqual({ date, ...seen }, { date, theirs: ACCEPTED, ours: NO_FINAL_AUTHORITY })
    }
  })

  test('a signature must be 65 whole bytes, where the library reads a lone last digit as one', async () => {
    const link = delegationUntil('2100-01-01T00:00:00Z')
    const signature = link.signature.replace(/1b$/, '0').replace(/1c$/, '1')
    assert.deepEqual(await verdicts([SIGNER, { ...link, signature }]), {
      theirs: ACCEPTED,
      ours: 'ERROR. Link type: ECDSA_EPHEMERAL. Invalid ethereum signature.'
    })
  })

  test('a chain with no signature is malformed, where the library goes on to compare its end', async () => {
    const { theirs, ours } = await verdicts([{ ...SIGNER, payload: messageUntil('2100-01-01T00:00:00Z') }])
    assert.match(theirs, /^ERROR: Invalid final authority/)
    assert.equal(ours, MALFORMED)
  })
})
