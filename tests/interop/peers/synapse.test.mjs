import assert from 'node:assert/strict'
import { after, before, test } from 'node:test'

import { startStack, until } from '../../support/stack.mjs'
import { newIdentity } from '../../support/wallet.mjs'
import { bearer, matrixLoginAs } from './calls.mjs'
import { SERVER_NAME, startSynapse } from './synapse.mjs'

const API = '/_matrix/client/v3'
const UNAVAILABLE = { errcode: 'M_UNKNOWN', error: 'The homeserver is unavailable' }

let synapse, stack
let callers = 0

const startBridge = (settings) =>
  startStack({
    MATRIX_HOMESERVER_URL: synapse.url,
    MATRIX_JWT_KEY: synapse.key,
    CLIENT_IP_HEADER: 'x-real-ip',
    ...settings
  })

before(async () => {
  synapse = await startSynapse()
  stack = await startBridge()
})
after(() => Promise.all([stack?.stop(), synapse?.stop()]))

const newCaller = () => ({ 'x-real-ip': `203.0.113.${++callers}` })
const newLogin = async () => matrixLoginAs(await newIdentity())
const logIn = (body, caller = newCaller(), bridge = stack) => bridge.http('POST', `${API}/login`, body, caller)

async function newGrant(body) {
  const login = await logIn(body ?? (await newLogin()))
  assert.equal(login.status, 200, login.text)
  return { ...login.json, headers: bearer(login.json.access_token) }
}

test('a token from a login creates a room on Synapse, in the name of the wallet', async () => {
  const body = await newLogin()
  const address = body.identifier.user.toLowerCase()
  const { user_id, social_user_id, home_server, well_known, headers } = await newGrant(body)
  assert.deepEqual([user_id, social_user_id, home_server], [`@${address}:${SERVER_NAME}`, address, SERVER_NAME])
  assert.deepEqual(well_known, { 'm.homeserver': { base_url: `${synapse.url}/` } })

  const room = await synapse.http('POST', `${API}/createRoom`, { name: 'Plaza' }, headers)
  assert.equal(room.status, 200, room.text)
  const members = await synapse.http('GET', `${API}/rooms/${room.json.room_id}/joined_members`, undefined, headers)
  assert.deepEqual(Object.keys(members.json.joined), [user_id])
})

test('whoami gives what Synapse says, and logout ends the token there', async () => {
  const { user_id, device_id, headers } = await newGrant()
  const whoami = (server) => server.http('GET', `${API}/account/whoami`, undefined, headers)
  for (const server of [stack, synapse]) {
    assert.deepEqual((await whoami(server)).json, { user_id, device_id, is_guest: false })
  }

  const logout = await stack.http('POST', `${API}/logout`, {}, headers)
  assert.deepEqual([logout.status, logout.json], [200, {}])
  for (const server of [stack, synapse]) {
    const { status, json } = await whoami(server)
    assert.deepEqual([status, json.errcode], [401, 'M_UNKNOWN_TOKEN'])
  }
})

test('a retry makes no second device on Synapse, and a new login does', async () => {
  const identity = await newIdentity()
  const body = { ...matrixLoginAs(identity), initial_device_display_name: 'Desktop' }
  const first = await newGrant(body)
  const deviceNames = async () => {
    const { json } = await synapse.http('GET', `${API}/devices`, undefined, first.headers)
    return json.devices.map((device) => device.display_name).sort()
  }

  assert.equal((await newGrant(body)).access_token, first.access_token)
  assert.deepEqual(await deviceNames(), ['Desktop'])
  await newGrant({ ...matrixLoginAs(identity), initial_device_display_name: 'Phone' })
  assert.deepEqual(await deviceNames(), ['Desktop', 'Phone'])
})

test("twenty users from twenty addresses log in under Synapse's default rate limits", async (context) => {
  const started = performance.now()
  const users = new Set()
  for (let count = 0; count < 20; count++) users.add((await newGrant()).user_id)
  assert.equal(users.size, 20)
  context.diagnostic(`twenty logins took ${Math.round(performance.now() - started)} ms`)
})

test('Synapse throttles one address after five logins, and no other with it', async () => {
  const caller = newCaller()
  for (let count = 0; count < 5; count++) assert.equal((await logIn(await newLogin(), caller)).status, 200)

  const body = await newLogin()
  const { status, json, headers } = await logIn(body, caller)
  assert.deepEqual([status, json.errcode, json.error], [429, 'M_LIMIT_EXCEEDED', 'The homeserver is throttling'])
  assert.equal(Number(headers.get('retry-after')), Math.ceil(json.retry_after_ms / 1000))
  assert.equal((await logIn(body)).status, 200)
})

for (const setting of ['MATRIX_JWT_KEY', 'MATRIX_JWT_ISSUER', 'MATRIX_JWT_AUDIENCE']) {
  test(`a wrong ${setting} gives 502, and the log points to jwt_config`, async (context) => {
    const mismatched = await startBridge({ [setting]: 'not-what-synapse-was-given' })
    context.after(() => mismatched.stop())

    const login = await logIn(await newLogin(), newCaller(), mismatched)
    assert.deepEqual([login.status, login.json], [502, UNAVAILABLE])
    await until('the hint in the log', () => mismatched.log().includes('jwt_config'))
  })
}

test('once Synapse has stopped, login, whoami and logout give 502', async () => {
  const { headers } = await newGrant()
  await synapse.stop()

  for (const reply of [
    await logIn(await newLogin()),
    await stack.http('GET', `${API}/account/whoami`, undefined, headers),
    await stack.http('POST', `${API}/logout`, {}, headers)
  ]) {
    assert.deepEqual([reply.status, reply.json], [502, UNAVAILABLE])
  }
})
