import { io } from 'socket.io-client'

/** The time between pings, with the default settings. */
export const BEAT_SECONDS = 50

export const nextEvent = (emitter, name) => new Promise((resolve) => emitter.once(name, resolve))

/** A connected Socket.IO client. Losing it fails the run, which would else measure fewer sockets than it says. */
export async function openSocket(url, options) {
  const socket = io(url, { forceNew: true, reconnection: false, ...options })
  socket.on('disconnect', (reason) => {
    if (reason !== 'io client disconnect') throw new Error(`a socket was lost: ${reason}`)
  })
  await new Promise((resolve, reject) => socket.once('connect', resolve).once('connect_error', reject))
  return socket
}
