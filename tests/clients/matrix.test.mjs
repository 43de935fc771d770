import assert from 'node:assert/strict'
import { after, test } from 'node:test'
import { getSynapseToken } from '@dcl/social-rpc-client/dist/synapse.js'
import { createClient } from 'matrix-js-sdk'
import { logger } from 'matrix-js-sdk/lib/logger.js'
import { startStack } from '../support/stack.mjs'
import { Authenticator, newIdentity, newKey } from '../support/wallet.mjs'

logger.setLevel('silent')
const stack = await startStack()
after(stack.stop)

const matrixClient = (accessToken) => createClient({ baseUrl: stack.url, accessToken })

function logIn(client, user, identity) {
  const timestamp = String(Date.now())
  return client.login('m.login.decentraland', {
    identifier: { type: 'm.id.user', user },
    timestamp,
    auth_chain: Authenticator.signPayload(identity, timestamp)
  })
}

test("getSynapseToken gives a token that whoami knows as the wallet's", async () => {
  const wallet = newKey()

  const token = await getSynapseToken(stack.url, wallet.address, await newIdentity(wallet))

  const { user_id } = await matrixClient(token).whoami()
  assert.equal(user_id.split(':')[0], `@${wallet.address.toLowerCase()}`)
})

test("getSynapseToken fails for another wallet's address", async () => {
  await assert.rejects(getSynapseToken(stack.url, newKey().address, await newIdentity()), /403 status code/)
})

test('matrix-js-sdk finds the login flow and a version of the protocol', async () => {
  assert.deepEqual(await matrixClient().loginFlows(), { flows: [{ type: 'm.login.decentraland' }] })
  assert.equal(await matrixClient().isVersionSupported('v1.1'), true)
})

test('matrix-js-sdk logs in, asks who it is and logs out', async () => {
  const wallet = newKey()
  const client = matrixClient()

  const login = await logIn(client, wallet.address, await newIdentity(wallet))

  assert.equal(client.getUserId(), `@${wallet.address.toLowerCase()}:${login.home_server}`)
  assert.equal(login.social_user_id, wallet.address.toLowerCase())
  assert.equal(login.well_known['m.homeserver'].base_url, `${stack.url}/`)
  const { user_id, device_id } = await client.whoami()
  assert.deepEqual([user_id, device_id], [login.user_id, login.device_id])

  assert.deepEqual(await client.logout(), {})
  await assert.rejects(matrixClient(login.access_token).whoami(), { httpStatus: 401, errcode: 'M_UNKNOWN_TOKEN' })
})

test("logging out leaves the wallet's other device logged in", async () => {
  const wallet = newKey()
  const [leaving, staying] = [matrixClient(), matrixClient()]
  await logIn(leaving, wallet.address, await newIdentity(wallet))
  const { device_id } = await logIn(staying, wallet.address, await newIdentity(wallet))

  await leaving.logout()

  assert.equal((await staying.whoami()).device_id, device_id)
})

test('matrix-js-sdk reads a failed proof as M_FORBIDDEN', async () => {
  const login = logIn(matrixClient(), newKey().address, await newIdentity())
  await assert.rejects(login, { httpStatus: 403, errcode: 'M_FORBIDDEN' })
})
