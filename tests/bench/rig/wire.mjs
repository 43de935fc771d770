// HTTP/1.1 on bare sockets. On two cores, node:http would take much of the CPU that is being measured.
import { once } from 'node:events'
import { connect } from 'node:net'

export function encode(firstLine, body = '', headers = {}) {
  const lines = Object.entries({ 'content-type': 'application/json', ...headers }).map((pair) => pair.join(': '))
  return Buffer.from([firstLine, ...lines, `content-length: ${Buffer.byteLength(body)}`, '', body].join('\r\n'))
}

export const encodeCall = (method, path, body) => encode(`${method} ${path} HTTP/1.1`, body, { host: '127.0.0.1' })

/** Calls `onMessage(head, body)` for each request or reply. Bodies are ASCII, and never chunked. */
export function readMessages(socket, onMessage) {
  let unread = ''
  socket.setEncoding('latin1').on('data', (text) => {
    unread += text
    for (let headEnd; (headEnd = unread.indexOf('\r\n\r\n')) >= 0; ) {
      const head = unread.slice(0, headEnd)
      if (/^transfer-encoding:/im.test(head)) throw new Error(`cannot read a chunked body: ${head}`)
      const end = headEnd + 4 + Number(/^content-length: (\d+)/im.exec(head)?.[1] ?? 0)
      if (unread.length < end) return
      const body = unread.slice(headEnd + 4, end)
      unread = unread.slice(end)
      onMessage(head, body)
    }
  })
}

/** One connection, which takes one encoded call at a time. */
export async function openConnection(url) {
  const { hostname: host, port } = new URL(url)
  const socket = connect({ host, port, noDelay: true })
  await once(socket, 'connect')
  let waiting
  readMessages(socket, (head, body) => waiting.resolve({ statusCode: Number(head.slice(9, 12)), body }))
  socket.on('close', () => waiting?.reject(new Error(`${url} closed the connection`)))
  return {
    send: (call) =>
      new Promise((resolve, reject) => {
        waiting = { resolve, reject }
        socket.write(call)
      }),
    close: () => socket.destroy()
  }
}

/** Keeps each of `connections` busy with `work(connection, number)` while `goesOn(number)`. Gives the count. */
export async function applyLoad(url, connections, goesOn, work) {
  let begun = 0
  async function keepBusy() {
    const connection = await openConnection(url)
    while (goesOn(begun)) await work(connection, begun++)
    connection.close()
  }
  await Promise.all(Array.from({ length: connections }, keepBusy))
  return begun
}
