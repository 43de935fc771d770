// One sign-in by each path, and an idle socket of each kind. Sockets are held in real time.
import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { until } from '../../support/stack.mjs'
import { Authenticator, newIdentity, newKey } from '../../support/wallet.mjs'
import { BEAT_SECONDS, nextEvent, openSocket } from '../rig/socket.mjs'
import { SIGNING_SECONDS } from './assumptions.mjs'

const wallet = newKey()
const loginMessage = Authenticator.getEphemeralMessage(newKey().address, new Date(Date.now() + 86_400_000))
const REQUEST = { method: 'dcl_personal_sign', params: [loginMessage] }
const OUTCOME = { sender: wallet.address, result: Authenticator.createSignature(wallet, loginMessage) }

async function expect(status, replying) {
  const reply = await replying
  assert.equal(reply.status, status, reply.text)
  return reply.json
}

const recover = ({ http }, id) => expect(200, http('GET', `/v2/requests/${id}`))
const answer = ({ http }, id) => expect(200, http('POST', `/v2/requests/${id}/outcome`, OUTCOME))

async function byHttp(stack) {
  const { requestId } = await expect(201, stack.http('POST', '/requests', REQUEST))
  const poll = () => stack.http('GET', `/requests/${requestId}`)
  await recover(stack, requestId)
  // Clients poll once a second. The pauses cost nothing, so they are left out.
  for (let polls = 1; polls < SIGNING_SECONDS; polls++) await expect(204, poll())
  await answer(stack, requestId)
  assert.deepEqual(await expect(200, poll()), { requestId, ...OUTCOME })
}

const bySocket = (transports) => async (stack) => {
  const socket = await openSocket(stack.url, { transports })
  const { requestId } = await socket.emitWithAck('request', REQUEST)
  await recover(stack, requestId)
  await sleep(SIGNING_SECONDS * 1000)
  const [outcome] = await Promise.all([nextEvent(socket, 'outcome'), answer(stack, requestId)])
  assert.deepEqual(outcome, { requestId, ...OUTCOME })
  assert.equal(socket.io.engine.transport.name, transports.at(-1))
  socket.close()

  // The heartbeat that is already queued belongs to this sign-in too.
  const isQueueEmpty = async () => {
    await sleep(1000)
    return Object.values((await stack.http('GET', '/_local/queues')).json).every(({ waiting }) => waiting === 0)
  }
  await until('the last heartbeat', isQueueEmpty, 120_000)
  return { socketMinutes: transports.includes('websocket') ? Math.ceil(SIGNING_SECONDS / 60) : 0 }
}

async function byIdentity({ http }) {
  const identity = await newIdentity()
  const timestamp = String(Date.now())
  const links = Authenticator.signPayload(identity, `post:/identities:${timestamp}:{}`)
  const headers = {
    ...Object.fromEntries(links.map((link, index) => [`x-identity-auth-chain-${index}`, JSON.stringify(link)])),
    'x-identity-timestamp': timestamp,
    'x-identity-metadata': '{}'
  }
  const { identityId } = await expect(201, http('POST', '/identities', { identity }, headers))
  assert.deepEqual((await expect(200, http('GET', `/identities/${identityId}`))).identity.authChain, identity.authChain)
}

async function byEmail({ http }) {
  const email = 'user@example.com'
  const { challenge_id } = await expect(200, http('POST', '/api/v1/public/auth/send-email-code', { email }))
  const mail = await until('the mail', async () => (await http('GET', `/_local/mail?to=${email}`)).json[0])
  const [code] = /\b\d{6}\b/.exec(mail.text)
  const confirmation = { challenge_id, code, client_public_key: randomBytes(32).toString('base64'), time_zone: 'UTC' }
  await expect(200, http('POST', '/api/v1/public/auth/confirm-email-code', confirmation))
}

async function byMatrix({ http }) {
  const timestamp = String(Date.now())
  const login = {
    type: 'm.login.decentraland',
    identifier: { type: 'm.id.user', user: wallet.address },
    timestamp,
    auth_chain: Authenticator.signPayload(await newIdentity(wallet), timestamp)
  }
  const { access_token } = await expect(200, http('POST', '/_matrix/client/v3/login', login))
  const headers = { authorization: `Bearer ${access_token}` }
  await expect(200, http('GET', '/_matrix/client/v3/account/whoami', undefined, headers))
}

export const SIGN_INS = {
  [`HTTP, ${SIGNING_SECONDS} polls`]: byHttp,
  'WebSocket only': bySocket(['websocket']),
  'Socket.IO with upgrade': bySocket(['polling', 'websocket']),
  'polling only': bySocket(['polling']),
  'identity hand-over': byIdentity,
  'e-mail code, new user': byEmail,
  'Matrix login and one whoami': byMatrix
}

/** An idle socket is counted from one ping to the next. */
const idle = (transport) => async (stack, countFromHere) => {
  const socket = await openSocket(stack.url, { transports: [transport] })
  // A session's item grows with its first two dozen writes, and an old socket pays for the full size.
  for (let writes = 0; writes < 30; writes++) await socket.emitWithAck('request', REQUEST)
  await nextEvent(socket.io, 'ping')
  const firstPingAt = Date.now()
  await Promise.all([countFromHere(), nextEvent(socket.io, 'ping')])
  assert(Math.abs((Date.now() - firstPingAt) / 1000 - BEAT_SECONDS) < 5, `a beat is no longer ${BEAT_SECONDS} s`)
  return { socketMinutes: transport === 'websocket' ? BEAT_SECONDS / 60 : 0, hangUp: () => socket.close() }
}

export const IDLE_SOCKETS = { 'idle WebSocket': idle('websocket'), 'idle polling socket': idle('polling') }
