// Stands between a stack and DynamoDB, and counts the units that AWS would bill from the sizes of the items.
import { once } from 'node:events'
import { createServer } from 'node:http'
import { text } from 'node:stream/consumers'

const WRITE_UNIT_BYTES = 1024
const READ_UNIT_BYTES = 4096

export const sum = (list, amount) => list.reduce((total, entry) => total + amount(entry), 0)

const itemBytes = (item = {}) => sum(Object.entries(item), ([name, value]) => name.length + valueBytes(value))

function valueBytes(value) {
  const [[kind, content]] = Object.entries(value)
  if (kind === 'S') return Buffer.byteLength(content)
  if (kind === 'B') return Buffer.byteLength(content, 'base64')
  if (kind === 'N') return 1 + Math.ceil(content.length / 2)
  if (kind === 'M') return 3 + Object.keys(content).length + itemBytes(content)
  if (kind === 'L') return 3 + content.length + sum(content, valueBytes)
  if (kind === 'BOOL' || kind === 'NULL') return 1
  throw new Error(`no size is known for an attribute of type ${kind}`)
}

const units = (bytes, unitBytes) => Math.max(1, Math.ceil(bytes / unitBytes))

/** `database` is a stack that lends its tables. Each entry of `charges` is a call's use of one table. */
export async function startCapacityMeter(database) {
  const charges = []
  const pass = (operation, body) => database.http('POST', `/_local/dynamodb/${operation}`, body)

  async function storedBytes({ TableName, Key, Item }) {
    const { json, status, text } = await pass('GetItem', { TableName, Key: Key ?? { pk: Item.pk, sk: Item.sk } })
    if (status !== 200) throw new Error(`cannot size an item: ${text}`)
    return itemBytes(json.Item)
  }

  // A write pays for the larger of the old and the new item, even if its condition fails.
  async function meter(operation, call) {
    const isTransaction = operation === 'TransactWriteItems'
    const singleWrite = /^(Put|Update|Delete)Item$/.test(operation) ? [call] : []
    const writes = isTransaction ? call.TransactItems.flatMap(Object.values) : singleWrite
    const before = await Promise.all(writes.map(storedBytes))
    const reply = await pass(operation, call)
    for (const [index, write] of writes.entries()) {
      const bytes = Math.max(before[index], await storedBytes(write))
      const writeUnits = units(bytes, WRITE_UNIT_BYTES) * (isTransaction ? 2 : 1)
      charges.push({ table: write.TableName, bytes, writeUnits, readUnits: 0 })
    }
    if (operation === 'GetItem' || operation === 'Query') {
      const bytes = sum(reply.json.Items ?? [reply.json.Item], itemBytes)
      const readUnits = units(bytes, READ_UNIT_BYTES) / (call.ConsistentRead ? 1 : 2)
      charges.push({ table: call.TableName, bytes, writeUnits: 0, readUnits })
    }
    return reply
  }

  const server = createServer(async (request, response) => {
    const reply = await meter(request.headers['x-amz-target'].split('.')[1], JSON.parse(await text(request)))
    response.writeHead(reply.status, { 'content-type': 'application/x-amz-json-1.0' }).end(reply.text)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return { url: `http://127.0.0.1:${server.address().port}`, charges, stop: () => server.close() }
}
