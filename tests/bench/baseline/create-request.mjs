// A signed `POST /requests` as one would write it for Node. It stores the item that ours does.
import { randomInt, randomUUID } from 'node:crypto'
import { DynamoDBClient, PutItemCommand } from '@aws-sdk/client-dynamodb'
import Ajv from 'ajv'
import { verifyDelegation } from './chain.mjs'

const LIFETIME_MS = 300_000
const REMEMBERED_FOR_SECONDS = 3600

const link = {
  type: 'object',
  required: ['type', 'payload'],
  properties: { type: { type: 'string' }, payload: { type: 'string' }, signature: { type: 'string', nullable: true } }
}
const isRequest = new Ajv().compile({
  type: 'object',
  required: ['method', 'params', 'authChain'],
  additionalProperties: false,
  properties: {
    method: { type: 'string', maxLength: 256 },
    params: { type: 'array', maxItems: 10 },
    authChain: { type: 'array', minItems: 1, items: link }
  }
})

// The SDK keeps its connections alive unless told otherwise.
const dynamodb = new DynamoDBClient()

async function create(text, address) {
  const request = JSON.parse(text)
  if (!isRequest(request)) return [400, { error: JSON.stringify(isRequest.errors) }]
  const sender = await verifyDelegation(request.authChain)
  if (!sender) return [400, { error: 'Invalid auth chain' }]

  const [requestId, code, expiresAt] = [randomUUID(), randomInt(100), Date.now() + LIFETIME_MS]
  const content = {
    method: { S: request.method },
    params: { S: JSON.stringify(request.params) },
    code: { N: String(code) },
    sender: { S: sender },
    network: { S: address.replace(/\d+$/, '0/24') },
    socket: { NULL: true }
  }
  await dynamodb.send(
    new PutItemCommand({
      TableName: process.env.RELAY_TABLE,
      ConditionExpression: 'attribute_not_exists(pk)',
      Item: {
        pk: { S: `request#${requestId}` },
        v: { N: '1' },
        state: { S: 'pending' },
        expires_at: { N: String(expiresAt) },
        ttl: { N: String(Math.floor(expiresAt / 1000) + REMEMBERED_FOR_SECONDS) },
        content: { M: content }
      }
    })
  )
  return [201, { requestId, expiration: new Date(expiresAt).toISOString(), code }]
}

export async function createRequest(text, address) {
  const started = performance.now()
  const [statusCode, body] = await create(text, address)
  const line = { time: new Date(), route: 'POST /requests', statusCode, duration_ms: performance.now() - started }
  process.stdout.write(`${JSON.stringify(line)}\n`)
  const headers = { 'cache-control': 'no-store', 'content-type': 'application/json' }
  return { statusCode, headers, body: JSON.stringify(body) }
}
