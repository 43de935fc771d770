// The Node handler as a server, on a free port.
import { createServer } from 'node:http'
import { createRequest } from './create-request.mjs'

const server = createServer((request, response) => {
  let text = ''
  request.setEncoding('utf8').on('data', (part) => (text += part))
  request.on('end', async () => {
    const { statusCode, headers, body } = await createRequest(text, request.socket.remoteAddress)
    response.writeHead(statusCode, { ...headers, 'content-length': Buffer.byteLength(body) }).end(body)
  })
})
server.listen(0, '127.0.0.1', () => process.send(`http://127.0.0.1:${server.address().port}`))
