// A real browser is the judge of CORS: it sends the preflights and withholds what is not allowed.
import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { json } from 'node:stream/consumers'
import { after, test } from 'node:test'

import { ROOT, startStack, until } from '../../support/stack.mjs'
import { Authenticator, newIdentity, newKey } from '../../support/wallet.mjs'
import { listen, openSandbox } from './sandbox.mjs'

const CHROMIUM = process.env.CHROMIUM ?? 'chromium'
const FLAGS = [
  '--headless',
  '--disable-gpu',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
  '--no-proxy-server',
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1',
  ...(process.getuid() === 0 ? ['--no-sandbox'] : [])
]
const CLIENT_BUNDLE = join(ROOT, 'tests/node_modules/socket.io-client/dist/socket.io.esm.min.js')
const FILES = {
  '/': ['text/html', join(import.meta.dirname, 'page.html')],
  '/socket.io-client.js': ['text/javascript', CLIENT_BUNDLE]
}

const stack = await startStack({ CORS_ORIGIN: 'http://localhost:[0-9]+' })
after(stack.stop)

/** Opens the page from `host`, whose server also plays the wallet, and gives what the page reports. */
async function visit(t, host, identity) {
  let report
  const actions = {
    '/wallet/identity': () => identity,
    '/wallet/sign': (payload) => Authenticator.signPayload(identity, payload),
    '/report': (body) => (report = body)
  }
  const site = createServer(async (request, reply) => {
    const [path] = request.url.split('?')
    if (actions[path]) return reply.end(JSON.stringify(actions[path](await json(request))))
    if (!FILES[path]) return reply.writeHead(404).end()
    reply.writeHead(200, { 'content-type': FILES[path][0] }).end(readFileSync(FILES[path][1]))
  })
  const page = `http://${host}:${await listen(site)}/?service=${stack.url}`
  t.after(() => site.close().closeAllConnections())
  const sandbox = await openSandbox()
  t.after(sandbox.close)
  const output = sandbox.start(CHROMIUM, [...FLAGS, `--user-data-dir=${sandbox.home}`, page])
  return until("the page's report", () => (output(), report), 180_000)
}

test('a page on another origin stores an identity by signed fetch and completes a Socket.IO request', async (t) => {
  const owner = newKey()
  const identity = await newIdentity(owner)
  const { stored, request } = await visit(t, 'localhost', identity)

  const taken = await stack.http('GET', `/identities/${stored.identityId}`)
  assert.deepEqual(taken.json, JSON.parse(JSON.stringify({ identity })), stored.failure)
  const { requestId } = request
  assert.deepEqual(request, { requestId, outcome: { requestId, sender: owner.address.toLowerCase(), result: '0x01' } })
})

test('a page on an origin that is not allowed can do neither', async (t) => {
  const report = await visit(t, '127.0.0.1', await newIdentity())
  assert.deepEqual(report, { stored: { failure: 'Failed to fetch' }, request: { failure: 'xhr poll error' } })
})
