import assert from 'node:assert/strict'
import { createRequire } from 'node:module'
import { after, describe, test } from 'node:test'
import { startStack } from '../support/stack.mjs'
import { newIdentity, newKey } from '../support/wallet.mjs'

const require = createRequire(import.meta.url)
const stack = await startStack()
after(stack.stop)

const refusal = (status, error) => ({
  status,
  json: { error, message: 'This endpoint requires a signed fetch request. See ADR-44.' }
})

/** Sends values as UTF-8, as HTTP libraries outside the browser may. */
class Utf8Headers extends Headers {
  set(name, value) {
    super.set(name, Buffer.from(value).toString('latin1'))
  }
}

// Version 2 lowercases the metadata that it signs, and version 3 signs it as it is sent.
for (const version of [2, 3]) {
  const { signedFetchFactory } = require(`crypto-fetch-${version}`)

  /** Stores `identity`, signing as its holder. `alter` changes the signed request on its way. */
  async function store(identity, { path = '/identities', alter, Headers, ...options } = {}) {
    const send = (request, init) => fetch(alter?.(request) ?? request, init)
    const signedFetch = signedFetchFactory({ fetch: send, Headers })
    const body = JSON.stringify({ identity })
    const reply = await signedFetch(stack.url + path, { method: 'POST', body, identity, ...options })
    return { status: reply.status, json: await reply.json() }
  }

  const sendMetadata = (text) => (request) => request.headers.set('x-identity-metadata', text)

  describe(`decentraland-crypto-fetch ${version}`, () => {
    test('an identity is stored, and taken once as it was sent', async () => {
      const identity = await newIdentity()

      const { status, json } = await store(identity)

      assert.equal(status, 201)
      assert.equal(json.expiration, identity.expiration.toISOString())
      const take = () => stack.http('GET', `/identities/${json.identityId}`)
      assert.equal((await take()).text, JSON.stringify({ identity }))
      assert.deepEqual((await take()).json, { error: 'Identity was already consumed' })
    })

    for (const [kind, options] of Object.entries({
      'mixed-case': { metadata: { signer: 'dcl:Explorer', sceneId: 'QmAbC', realm: { serverName: 'Main' } } },
      // The most that fetch lets into a header is Latin-1, which it sends as one byte each.
      'Latin-1': { metadata: { realm: 'Ñandú CAFÉ ß ÿ' } },
      'UTF-8': { metadata: { realm: 'Ñandú ΟΔΟΣ İ 世界 🌍' }, Headers: Utf8Headers }
    })) {
      test(`${kind} metadata is accepted`, async () => {
        const { status, json } = await store(await newIdentity(), options)
        assert.equal(status, 201, json.error)
      })
    }

    test('a query string on the signed URL is no part of the signature', async () => {
      const { status, json } = await store(await newIdentity(), { path: '/identities?From=Launcher&next=%2Fplay' })
      assert.equal(status, 201, json.error)
    })

    test('a scene is refused, however it spells its name', async () => {
      const identity = await newIdentity()
      const expected = refusal(400, 'Invalid metadata content: requests signed by a scene are not allowed')
      for (const metadata of [{ signer: 'decentraland-kernel-scene' }, { Signer: ' Decentraland-Kernel-SCENE ' }]) {
        assert.deepEqual(await store(identity, { metadata }), expected)
      }
    })

    test('a scene cannot take its name out of what it has signed', async () => {
      const metadata = { signer: 'decentraland-kernel-scene' }
      const { status, json } = await store(await newIdentity(), { metadata, alter: sendMetadata('{}') })
      assert.equal(status, 401)
      assert.match(json.error, /^Invalid signature: ERROR: Invalid final authority\. Expected: post:\/identities:/)
    })

    test('a signature for another path is refused', async () => {
      const alter = ({ headers }) => new Request(`${stack.url}/identities`, { method: 'POST', headers })
      const { status, json } = await store(await newIdentity(), { path: '/requests', alter })
      assert.equal(status, 401)
      assert.match(json.error, /^Invalid signature: .* Current post:\/requests:/)
    })

    test('a signer whose delegation has run out is refused', async () => {
      const { status, json } = await store(await newIdentity(newKey(), -1))
      assert.equal(status, 401)
      assert.match(json.error, /^Invalid signature: ERROR\. Link type: ECDSA_EPHEMERAL\. Ephemeral key expired/)
    })

    test("nobody can store another wallet's identity", async () => {
      assert.deepEqual(await store(await newIdentity(), { identity: await newIdentity() }), {
        status: 403,
        json: { error: 'Request sender does not match identity owner' }
      })
    })

    test('a call without an identity is refused', async () => {
      assert.deepEqual(await store(await newIdentity(), { identity: undefined }), refusal(400, 'Invalid Auth Chain'))
    })
  })
}
