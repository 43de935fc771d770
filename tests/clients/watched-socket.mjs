import { io } from 'socket.io-client'
import { until } from '../support/stack.mjs'

const ACK_TIMEOUT_MS = 60_000

/** Connects socket.io-client for the length of test `t`, and records all that reaches it. */
export function watchedSocket(t, url, options) {
  const socket = io(url, options)
  const leave = () => void socket.disconnect()
  t.after(leave)
  const { engine } = socket.io
  const packets = []
  const events = []
  const troubles = []
  engine.on('packet', (packet) => packets.push(packet))
  socket.onAny((name, body) => events.push({ name, body, transport: engine.transport.name }))
  socket.on('disconnect', (reason) => troubles.push(reason))
  socket.on('connect_error', (error) => troubles.push(error.message))
  engine.on('upgradeError', (error) => troubles.push(error.message))

  return {
    events,
    troubles,
    leave,
    call: (name, body) => socket.timeout(ACK_TIMEOUT_MS).emitWithAck(name, body),
    /** Waits for a condition, but no longer than the connection is sound. */
    until: (what, probe) =>
      until(what, () => {
        if (troubles.length) throw new Error(`${troubles} while waiting for ${what}`)
        return probe()
      }),
    transport: () => engine.transport.name,
    heard: (name) => events.filter((event) => event.name === name).map((event) => event.body),
    /** Counts below Socket.IO, which would hide a second ack. */
    count: (type, prefix = '') =>
      packets.filter((packet) => packet.type === type && (packet.data ?? '').startsWith(prefix)).length
  }
}
