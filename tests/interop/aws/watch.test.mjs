// cargo-lambda's server is not quite Lambda: it gives the deadline as a duration, and insists on a reply's `cookies`.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { connect } from 'node:net'
import { homedir } from 'node:os'
import { join } from 'node:path'
import { test } from 'node:test'

import { httpClient, startStack, until } from '../../support/stack.mjs'
import { lambdaVariables } from './runtime-api.mjs'
import { freePort, openSandbox, tool } from './sandbox.mjs'
import { FUNCTIONS } from './template.mjs'

const { CARGO_HOME = join(homedir(), '.cargo'), RUSTUP_HOME = join(homedir(), '.rustup') } = process.env

function isListening(port) {
  const socket = connect(port, '127.0.0.1')
  return once(socket, 'connect').then(() => socket.destroy(), () => false)
}

test("a function behind cargo lambda watch serves from the local stack's table", { timeout: 120_000 }, async (t) => {
  const stack = await startStack()
  t.after(stack.stop)
  const sandbox = await openSandbox()
  t.after(sandbox.close)
  const { id, name, bootstrap } = FUNCTIONS.find(({ id }) => id === 'CreateRequest')

  // The test starts the built binary itself, which spares a second build of it.
  const port = await freePort()
  const options = ['--only-lambda-apis', '-A', '127.0.0.1', '-P', port, '-p', 'signbridge-functions', '--bin', name]
  const cargo = { CARGO_HOME, RUSTUP_HOME, CARGO_NET_OFFLINE: 'true' }
  const watch = sandbox.start(tool('cargo-lambda', 'cargo-lambda'), ['lambda', 'watch', ...options], cargo)
  const http = httpClient(`http://127.0.0.1:${port}`)
  await until('cargo lambda watch to listen', () => (watch(), isListening(port)))
  const variables = JSON.parse(readFileSync(join(stack.dataDir, 'functions-env.json')))[id]
  const runtimeApi = `http://127.0.0.1:${port}/.rt/${name}`
  const output = sandbox.start(bootstrap, [], { ...variables, ...lambdaVariables(runtimeApi) })

  const created = await http('POST', `/lambda-url/${name}/`, { method: 'dcl_personal_sign', params: ['hello'] })
  assert.equal(created.status, 201, output() + watch())
  assert.deepEqual((await stack.http('GET', `/v2/requests/${created.json.requestId}`)).json.params, ['hello'])
})
