import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { join } from 'node:path'
import { test } from 'node:test'
import { promisify } from 'node:util'
import { ROOT, startStack } from '../support/stack.mjs'

const runExample = (args, env) =>
  promisify(execFile)(process.execPath, [join(ROOT, 'docs/example/wallet-request.mjs'), ...args], { env })

test('the example takes a request from its creation to a verified signature', async (t) => {
  const stack = await startStack()
  t.after(stack.stop)

  const { stdout, stderr } = await runExample([], { SIGNBRIDGE_URL: `${stack.url}/` })

  const lines = stdout.trim().split('\n')
  const steps = lines.map((line) => line.split(/ +/)[1])
  assert.deepEqual(steps, ['has', 'created', 'recovered', 'signed', 'answered', 'polled', 'verified'])
  assert.equal(lines.at(-1), `app   verified that ${lines[0].split(' ').at(-1)} signed it`)
  assert.equal(stderr, '')
  const requestId = /created request (\S+)/.exec(stdout)[1]
  assert.equal((await stack.http('GET', `/requests/${requestId}`)).status, 410)
})

test('the example says how to start a stack when none is running', async () => {
  const stack = await startStack()
  await stack.stop()

  await assert.rejects(runExample([stack.url], {}), { code: 1, stderr: /^Nothing answers at .*"make run".*\n$/ })
})
