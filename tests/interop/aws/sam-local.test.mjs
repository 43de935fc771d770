// All of `make sam-local` but the containers: SAM's routes, events and environment, the relay to the
// local stack, and the real binaries under the Runtime Interface Emulator.
import assert from 'node:assert/strict'
import { join } from 'node:path'
import { after, before, test } from 'node:test'

import { httpClient, startStack, until } from '../../support/stack.mjs'
import { freePort, openSandbox, PREBUILT, tool } from './sandbox.mjs'

let stack, sandbox, output, http
before(async () => {
  stack = await startStack()
  // Another loopback address stands in for this machine's on Docker's bridge.
  sandbox = await openSandbox({ DOCKER_BRIDGE_ADDRESS: '127.0.0.2' })
  const port = await freePort()
  const sam = `${tool('sam', 'python')} ${join(import.meta.dirname, 'sam_without_docker.py')}`
  const variables = [`SAM=${sam}`, `DATA_DIR=${stack.dataDir}`, `SAM_LOCAL_PORT=${port}`]
  output = sandbox.start('make', [...PREBUILT, 'sam-local', ...variables])
  await until('sam local to listen', () => output().includes('Running on'), 180_000)
  http = httpClient(`http://127.0.0.1:${port}`)
})
after(async () => {
  await stack?.stop()
  await sandbox?.close()
})

test('a binary answers under the Runtime Interface Emulator', async () => {
  const live = await http('GET', '/health/live')
  assert.equal(live.status, 200, output())
  assert.equal(typeof live.json.timestamp, 'number')
  await until("the emulator's report of the call", () => /REPORT RequestId/.test(output()))
})

test("a request made through sam local is in the local stack's table", async () => {
  const created = await http('POST', '/requests', { method: 'dcl_personal_sign', params: ['hello'] })
  assert.equal(created.status, 201, output())
  const path = `/v2/requests/${created.json.requestId}`
  assert.deepEqual((await stack.http('GET', path)).json.params, ['hello'])
  assert.deepEqual((await http('GET', path)).json.params, ['hello'])
})

test("a code asked for through sam local is mailed from the local stack's queue", async () => {
  const sent = await http('POST', '/api/v1/public/auth/send-email-code', { email: 'user@example.com' })
  assert.equal(sent.status, 200, output())
  await until('the mail', async () => (await stack.http('GET', '/_local/mail')).text.includes('user@example.com'))
})

test('the fallback function answers a preflight', async () => {
  const headers = { origin: 'http://localhost:5173', 'access-control-request-method': 'POST' }
  const reply = await http('OPTIONS', '/requests', undefined, headers)
  assert.equal(reply.headers.get('access-control-allow-origin'), headers.origin, output())
})
