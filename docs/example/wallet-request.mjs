// Takes one wallet request through a running stack. It plays both sides: the app that wants a
// signature, and the auth site where the user's wallet gives it.
import { Authenticator } from '@dcl/crypto'
import { createUnsafeIdentity, recoverAddressFromEthSignature } from '@dcl/crypto/dist/crypto.js'

const url = (process.argv[2] ?? process.env.SIGNBRIDGE_URL ?? 'http://127.0.0.1:3000').replace(/\/$/, '')

function fail(reason) {
  console.error(reason)
  process.exit(1)
}

async function call(method, path, body) {
  const options = { method, headers: { 'content-type': 'application/json' }, body: JSON.stringify(body) }
  const reply = await fetch(url + path, options).catch(() =>
    fail(`Nothing answers at ${url}. Start the stack with "make run" in another terminal, or set SIGNBRIDGE_URL.`)
  )
  if (!reply.ok) fail(`${method} ${url}${path} gave ${reply.status}: ${await reply.text()}`)
  return reply.status === 204 ? undefined : reply.json()
}

// The user is logged in: the wallet has delegated to a short-lived key, and the auth chain proves it.
const wallet = createUnsafeIdentity()
const sign = (text) => Authenticator.createSignature(wallet, text)
const { authChain } = await Authenticator.initializeAuthChain(wallet.address, createUnsafeIdentity(), 10, sign)
console.log(`user  has the throwaway wallet ${wallet.address}`)

const message = 'Hello from signbridge'
const { requestId, code } = await call('POST', '/requests', { method: 'personal_sign', params: [message], authChain })
console.log(`app   created request ${requestId} with code ${code}`)

const request = await call('GET', `/v2/requests/${requestId}`)
console.log(`site  recovered ${request.method} of "${request.params[0]}" with code ${request.code}`)

const signature = sign(request.params[0])
console.log(`user  signed it: ${signature.slice(0, 18)}...`)

await call('POST', `/v2/requests/${requestId}/outcome`, { sender: wallet.address, result: signature })
console.log('site  answered the request')

// A real app asks once a second, and gets 204 until the user has answered.
const outcome = await call('GET', `/requests/${requestId}`)
console.log(`app   polled the outcome: ${outcome.result.slice(0, 18)}...`)

const signer = recoverAddressFromEthSignature(outcome.result, message)
if (signer !== wallet.address) fail(`The signature is by ${signer}, not by the wallet.`)
console.log(`app   verified that ${signer} signed it`)
