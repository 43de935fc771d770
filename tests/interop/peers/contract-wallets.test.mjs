import assert from 'node:assert/strict'
import { after, before, describe, test } from 'node:test'

import { concat, hashMessage, id as keccakOfText, keccak256, toBeHex, Wallet } from 'ethers'
import { io } from 'socket.io-client'

import { startStack } from '../../support/stack.mjs'
import { Authenticator, newIdentity, newKey } from '../../support/wallet.mjs'
import { startAnvil } from './anvil.mjs'
import { identityHeaders, matrixLogin, matrixLoginAs } from './calls.mjs'

const DELEGATION = 'ECDSA_EIP_1654_EPHEMERAL'
const DIRECT = 'ECDSA_EIP_1654_SIGNED_ENTITY'
const IDENTITY_PRECOMPILE = toBeHex(4, 20)
const [owner, stranger] = ['owner', 'stranger'].map((seed) => new Wallet(keccakOfText(seed)))
const notApproved = (type) => `ERROR. Link type: ${type}. Invalid validation. Expected: 1626ba7e. Actual: false.`

let node, stack

before(async () => {
  node = await startAnvil()
  stack = await startStack({ ETH_RPC_URL: node.url, CONTRACT_WALLET_CHECKS_PER_MINUTE: '10000' })
})
after(() => Promise.all([stack?.stop(), node?.stop()]))

/** Someone who signs with `key` in the name of the wallet at `address`, in the format of OwnedWallet. */
async function claimant(address, key, hash = keccakOfText) {
  const sign = (text) => concat(['0x01', key.signingKey.sign(keccak256(concat([address, hash(text)]))).serialized])
  const identity = await Authenticator.initializeAuthChain(address, newKey(), 10, async (text) => sign(text))
  assert.equal(identity.authChain[1].type, DELEGATION)
  return {
    address: address.toLowerCase(),
    identity,
    chainFor: {
      [DELEGATION]: (text) => Authenticator.signPayload(identity, text),
      [DIRECT]: (text) => [identity.authChain[0], { type: DIRECT, payload: text, signature: sign(text) }]
    }
  }
}

const deployed = async (name, ...args) => (await node.deploy(name, ...args)).getAddress()
const requestBy = ({ identity }) => ({ method: 'eth_chainId', params: [], authChain: identity.authChain })
const senderOf = async ({ requestId }) => (await stack.http('GET', `/v2/requests/${requestId}`)).json.sender
const logIn = (user, type) =>
  stack.http('POST', '/_matrix/client/r0/login', matrixLogin(user.address, user.chainFor[type]))
const storeIdentity = (identity, sign) => stack.http('POST', '/identities', { identity }, identityHeaders(sign))

/** The socket lasts until the test ends, since its request would go with it. */
function requestOver(transport, user, context) {
  const socket = io(stack.url, { transports: [transport], forceNew: true })
  context.after(() => socket.close())
  return socket.timeout(60_000).emitWithAck('request', requestBy(user))
}

for (const [name, hash] of [
  ['plain Keccak', keccakOfText],
  ['EIP-191', hashMessage]
]) {
  describe(`the owner of a wallet that signs the ${name} hash`, () => {
    let user
    before(async () => (user = await claimant(await deployed('OwnedWallet', owner.address), owner, hash)))

    test('makes a request by HTTP', async () => {
      const created = await stack.http('POST', '/requests', requestBy(user))
      assert.equal(created.status, 201, created.text)
      assert.equal(await senderOf(created.json), user.address)
    })

    for (const transport of ['websocket', 'polling']) {
      test(`makes a request by ${transport}`, async (context) => {
        assert.equal(await senderOf(await requestOver(transport, user, context)), user.address)
      })
    }

    for (const type of [DELEGATION, DIRECT]) {
      test(`hands an identity over by a fetch signed with ${type}`, async () => {
        const stored = await storeIdentity(user.identity, user.chainFor[type])
        assert.equal(stored.status, 201, stored.text)
        const taken = await stack.http('GET', `/identities/${stored.json.identityId}`)
        assert.equal(taken.text, JSON.stringify({ identity: user.identity }))
      })

      test(`logs in to Matrix with ${type}`, async () => {
        const login = await logIn(user, type)
        assert.equal(login.status, 200, login.text)
        assert.equal(login.json.social_user_id, user.address)
      })
    }
  })
}

const impostors = {
  "a stranger to the wallet's owner": async () => claimant(await deployed('OwnedWallet', owner.address), stranger),
  'an address with no code': () => claimant(owner.address, owner),
  'a contract that reverts': async () => claimant(await deployed('RevertingWallet'), owner),
  'a contract that runs out of gas': async () => claimant(await deployed('GreedyWallet'), owner),
  'the identity precompile': () => claimant(IDENTITY_PRECOMPILE, owner)
}

for (const [name, create] of Object.entries(impostors)) {
  test(`${name} is refused on every path`, async (context) => {
    const user = await create()
    const refusal = { error: notApproved(DELEGATION) }

    const request = await stack.http('POST', '/requests', requestBy(user))
    assert.deepEqual([request.status, request.json], [400, refusal])
    assert.deepEqual(await requestOver('websocket', user, context), refusal)
    assert.deepEqual(await requestOver('polling', user, context), refusal)

    const sender = await newIdentity()
    const inBody = await storeIdentity(user.identity, (text) => Authenticator.signPayload(sender, text))
    assert.deepEqual([inBody.status, inBody.json], [400, refusal])

    for (const type of [DELEGATION, DIRECT]) {
      const inHeaders = await storeIdentity(user.identity, user.chainFor[type])
      assert.deepEqual([inHeaders.status, inHeaders.json.error], [401, `Invalid signature: ${notApproved(type)}`])
      const login = await logIn(user, type)
      assert.deepEqual([login.status, login.json], [403, { errcode: 'M_FORBIDDEN', error: notApproved(type) }])
    }
  })
}

test('a wallet that changes hands takes its new owner and drops the old one at once', async () => {
  const wallet = await node.deploy('OwnedWallet', owner.address)
  const users = await Promise.all([owner, stranger].map((key) => claimant(wallet.target, key)))
  const statuses = () =>
    Promise.all(users.map(async (user) => (await stack.http('POST', '/requests', requestBy(user))).status))

  assert.deepEqual(await statuses(), [201, 400])
  await (await wallet.handOver(stranger.address)).wait()
  assert.deepEqual(await statuses(), [400, 201])
})

test('once the node has stopped, contract wallets get 503 and ordinary ones still log in', async () => {
  const user = await claimant(await deployed('OwnedWallet', owner.address), owner)
  await node.stop()

  const request = await stack.http('POST', '/requests', requestBy(user))
  assert.deepEqual([request.status, request.json], [503, { error: 'Signature verification unavailable' }])
  assert.equal((await stack.http('POST', '/_matrix/client/r0/login', matrixLoginAs(await newIdentity()))).status, 200)
})
