// The Node handler as a Lambda, under the least runtime that will do.
import { Agent, request } from 'node:http'
import { createRequest } from './create-request.mjs'

const [host, port] = process.env.AWS_LAMBDA_RUNTIME_API.split(':')
const agent = new Agent({ keepAlive: true })

function callRuntime(method, path, body) {
  return new Promise((resolve, reject) => {
    const call = request({ agent, host, port, method, path: `/2018-06-01/runtime/invocation/${path}` }, (reply) => {
      let text = ''
      reply.setEncoding('utf8').on('data', (part) => (text += part))
      reply.on('end', () => resolve({ id: reply.headers['lambda-runtime-aws-request-id'], text }))
    })
    call.on('error', reject).end(body)
  })
}

async function serve() {
  for (;;) {
    const { id, text } = await callRuntime('GET', 'next')
    const event = JSON.parse(text)
    const reply = await createRequest(event.body, event.requestContext.http.sourceIp)
    await callRuntime('POST', `${id}/response`, JSON.stringify(reply))
  }
}

serve()
