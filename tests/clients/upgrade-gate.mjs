import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { pipeline } from 'node:stream'

/** What a client sends to upgrade. Each waits for the answer to the last, so each is one TCP read. */
const STEPS = ['handshake', 'probe', 'switch']

/**
 * A TCP relay to `url` for one client. Polling passes freely, but the steps of the upgrade wait
 * until they are let through, so a test can pick the moment without touching the client's options.
 */
export async function startUpgradeGate(t, url) {
  const { hostname, port } = new URL(url)
  const gates = STEPS.map(() => {
    const gate = {}
    gate.opened = new Promise((resolve) => (gate.open = resolve))
    return gate
  })

  async function* holdUpgrade(chunks) {
    let ahead = []
    for await (const chunk of chunks) {
      if (chunk.includes('transport=websocket')) ahead = [...gates]
      const gate = ahead.shift()
      if (gate) {
        gate.isReached = true
        await gate.opened
      }
      yield chunk
    }
  }

  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ host: hostname, port, noDelay: true })
    // A connection that breaks too early shows as the client's own trouble.
    pipeline(client, holdUpgrade, upstream, () => {})
    pipeline(upstream, client, () => {})
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.after(() => void server.close())

  return {
    url: `http://127.0.0.1:${server.address().port}`,
    isHolding: (step) => gates[STEPS.indexOf(step)].isReached,
    openUpTo: (step) => gates.slice(0, STEPS.indexOf(step)).forEach((gate) => gate.open()),
    openAll: () => gates.forEach((gate) => gate.open())
  }
}
