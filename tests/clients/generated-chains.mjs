// Seeded auth chains: valid ones in every spelling, and the same with a fault or two.
import { createHash, createECDH } from 'node:crypto'
import { computeAddress } from '@dcl/crypto/dist/crypto.js'
import fc from 'fast-check'
import { Authenticator } from '../support/wallet.mjs'

const CURVE_ORDER = 0xfffffffffffffffffffffffffffffffebaaedce6af48a03bbfd25e8cd0364141n

function keyNumbered(number) {
  const pair = createECDH('secp256k1')
  pair.setPrivateKey(createHash('sha256').update(`key ${number}`).digest())
  return { privateKey: pair.getPrivateKey('hex').padStart(64, '0'), address: computeAddress(pair.getPublicKey()) }
}

const KEYS = Array.from({ length: 12 }, (_, number) => keyNumbered(number))

const hex = (value, digits) => value.toString(16).padStart(digits, '0')
const lower = (text) => text.toLowerCase()
const upperDigits = (text) => `0x${text.slice(2).toUpperCase()}`
const unchanged = (value) => value

/** Changes some of a signature's numbers. */
const withScalars = (change) => (signature) => {
  const [r, s, v] = signature.slice(2).match(/.{1,64}/g).map((digits) => BigInt(`0x${digits}`))
  const changed = { r, s, v, ...change({ r, s, v }) }
  return `0x${hex(changed.r, 64)}${hex(changed.s, 64)}${hex(changed.v, 2)}`
}

const otherParity = (v) => (v === 27n ? 28n : 27n)
const highS = withScalars(({ s, v }) => ({ s: CURVE_ORDER - s, v: otherParity(v) }))
const bareV = withScalars(({ v }) => ({ v: v - 27n }))

const dateBetween = (firstYear, lastYear) =>
  fc
    .tuple(
      fc.integer({ min: Date.UTC(firstYear), max: Date.UTC(lastYear) }),
      fc.stringMatching(/^(\.[0-9]{1,9})?$/),
      fc.constantFrom('Z', 'Z', 'z', '', '+00:00', '+05:30', '-08:00', '+14:00', '-0330')
    )
    .map(([ms, fraction, zone]) => new Date(ms).toISOString().slice(0, 19) + fraction + zone)

const key = fc.constantFrom(...KEYS)
const addressCase = fc.constantFrom(unchanged, lower, upperDigits)
const freeLine = fc.string({ unit: 'binary', maxLength: 12 }).map((text) => text.replaceAll('\n', ''))

/** A valid delegation, before it is signed. */
const delegation = fc.record({
  to: key,
  addressCase,
  title: fc.oneof(fc.constantFrom('Decentraland Login', '', 'Connexion à 世界 🌍'), freeLine),
  date: dateBetween(2100, 2900),
  moreLines: fc.array(freeLine, { maxLength: 2 }),
  newline: fc.constantFrom('\n', '\r\n', '\r\r\n\r'),
  spelling: fc.constantFrom(unchanged, upperDigits, highS, bareV, (signature) => bareV(highS(signature)))
})

// A fault is a change to one link: to its draft before signing, or to the finished link.
const inDraft = (field, values) => values.map((value) => ({ draft: { [field]: value } }))
const inLink = (changes) => changes.map((change) => ({ change }))
const inField = (field, changes) => inLink(changes.map((change) => (link) => ({ [field]: change(link[field]) })))
const inSignature = (...changes) => inField('signature', fc.constantFrom(...changes))
const scalars = (...values) => inSignature(...values.map((value) => withScalars(() => value)))
const typed = (...types) => inLink(fc.constantFrom(...types).map((type) => () => ({ type })))

const fault = fc.oneof(
  inDraft('date', dateBetween(1971, 2020)),
  inDraft('date', fc.constantFrom('', 'never', '2100-13-01T00:00:00Z', '2100-01-01T25:00:00Z')),
  inDraft('signedBy', key),
  inDraft('addressCase', fc.constantFrom(() => '', (text) => `${text} `, (text) => text.slice(2), () => 'İÉ')),
  inField(
    'payload',
    fc.constantFrom(
      (text) => `x${text}`,
      (text) => `\n${text}`,
      (text) => text.replace('Expiration: ', 'expiration: '),
      (text) => text.replace('address: ', 'address:'),
      (text) => text.replaceAll('\n', '\r')
    )
  ),
  inSignature(() => '', () => null),
  inSignature(() => '0x', (text) => text.slice(2), (text) => `0X${text.slice(2)}`, (text) => `${text.slice(0, -1)}g`),
  inSignature((text) => `${text}\n`, (text) => ` ${text}`, (text) => `${text.slice(0, -1)}é`),
  inSignature((text) => text.slice(0, -2), (text) => text.slice(0, 65), (text) => `${text}0`, (text) => `${text}00`),
  inField('signature', fc.bigInt({ min: 0n, max: 255n }).map((v) => withScalars(() => ({ v })))),
  inSignature(withScalars(({ s }) => ({ s: CURVE_ORDER - s })), withScalars(({ r }) => ({ r: r ^ 1n }))),
  // No point of the curve has an x of 5.
  scalars({ r: 0n }, { s: 0n }, { r: CURVE_ORDER }, { s: CURVE_ORDER }, { s: 2n ** 256n - 1n }, { r: 5n }),
  typed('ECDSA_SIGNED_ENTITY'),
  typed('ECDSA_EIP_1654_EPHEMERAL', 'ECDSA_EIP_1654_SIGNED_ENTITY'),
  inLink(fc.constant(() => ({ type: 'SIGNER', signature: '' })))
)

const reordering = fc.constantFrom(
  (links) => links.slice(1),
  (links) => links.slice(0, 1),
  (links) => [links[0], ...links],
  (links) => [links[0], ...links.slice(1).reverse()],
  (links) => [...links, links.at(-1)],
  (links) => links.toReversed()
)

function signLink(signer, { to, addressCase, title, date, moreLines, newline, spelling, signedBy = signer }) {
  const lines = [title, `Ephemeral address: ${addressCase(to.address)}`, `Expiration: ${date}`, ...moreLines]
  const payload = lines.join(newline)
  const signature = spelling(Authenticator.createSignature(signedBy, payload.replaceAll('\r', '')))
  return { type: 'ECDSA_EPHEMERAL', payload, signature }
}

function build({ owner, ownerCase, noSignature, drafts, faults, reorder }) {
  const faultAt = (index) => faults.find(([place]) => place % drafts.length === index)?.[1] ?? {}
  const links = drafts.map((draft, index) => {
    const link = signLink(drafts[index - 1]?.to ?? owner, { ...draft, ...faultAt(index).draft })
    return { ...link, ...faultAt(index).change?.(link) }
  })
  return reorder([{ type: 'SIGNER', payload: ownerCase(owner.address), ...noSignature }, ...links])
}

export const chains = fc
  .record({
    owner: key,
    ownerCase: addressCase,
    noSignature: fc.constantFrom({ signature: '' }, { signature: null }, {}),
    drafts: fc.array(delegation, { minLength: 1, maxLength: 3 }),
    faults: fc.array(fc.tuple(fc.nat(5), fault), { maxLength: 2 }),
    reorder: fc.oneof({ arbitrary: fc.constant(unchanged), weight: 9 }, { arbitrary: reordering, weight: 1 })
  })
  .map(build)

// For single cases: the first key delegates to the second.
export const SIGNER = { type: 'SIGNER', payload: KEYS[0].address, signature: '' }
export const messageUntil = (date) => `Login\nEphemeral address: ${KEYS[1].address}\nExpiration: ${date}`

export function delegationUntil(date) {
  const payload = messageUntil(date)
  return { type: 'ECDSA_EPHEMERAL', payload, signature: Authenticator.createSignature(KEYS[0], payload) }
}

/** A lenient parser would take these. Neither JavaScript nor Ajv does. */
export const FALSE_DATES = [
  '2100-01-01T00:00:00Zx',
  '2100-01-01T00:00:00+02:00x',
  '2100-01-01T00:00:00+02:00Z',
  '2100-1-1T0:0:0Z',
  ' 2100-01-01T00:00:00Z'
]
