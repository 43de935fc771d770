import assert from 'node:assert/strict'
import { after, before, test } from 'node:test'
import { fileURLToPath } from 'node:url'

import { httpClient, startStack, until } from '../../support/stack.mjs'
import { confirmation, provokeNudge, runScheduleAfter } from './calls.mjs'
import { pythonTool, startPeer } from './peer.mjs'

const AUTH = '/api/v1/public/auth'
const API_KEY = 'onboarding-key'

let server, stack

const reports = () => (server.output().match(/^\{.*\}\n/gm) ?? []).map((line) => JSON.parse(line))
const offeredTo = (address) => reports().filter((report) => report.recipients?.includes(address))
const mailTo = (address) => server.until(`a mail to ${address}`, () => offeredTo(address).find((mail) => mail.accepted))

before(async () => {
  server = startPeer(pythonTool('smtp'), [fileURLToPath(new URL('smtp_server.py', import.meta.url))])
  const { port } = await server.until('the SMTP server to listen', () => reports()[0])
  stack = await startStack({
    SMTP_URL: `smtp://mailer:${encodeURIComponent('p@ss/word')}@127.0.0.1:${port}`,
    MAIL_FROM: 'Plaza <login@example.com>',
    NUDGES_ENABLED: 'true',
    ONBOARDING_API_KEY: API_KEY
  })
})
after(() => Promise.all([stack?.stop(), server?.stop()]))

async function askForCode(email, headers) {
  const { json } = await stack.http('POST', `${AUTH}/send-email-code`, { email }, headers)
  const mail = await mailTo(email)
  return { mail, answer: confirmation(json.challenge_id, mail.parts['text/plain']) }
}

async function assertLogsIn(answer) {
  const confirmed = await stack.http('POST', `${AUTH}/confirm-email-code`, answer)
  assert.equal(confirmed.status, 200, confirmed.text)
}

async function assertQueuesDrain() {
  const queues = async () => Object.values((await stack.http('GET', '/_local/queues')).json)
  await until('the queues to empty', async () => (await queues()).every((queue) => queue.waiting === 0))
  assert.deepEqual((await queues()).filter((queue) => queue.dead > 0), [])
}

test('a code arrives as text and as HTML, and logs in', async () => {
  const { mail, answer } = await askForCode('first@example.com')
  assert.deepEqual([mail.sender, mail.recipients], ['login@example.com', ['first@example.com']])
  assert.equal(mail.headers.from, 'Plaza <login@example.com>')
  assert.equal(mail.headers.subject, 'signbridge: Your sign-in code')
  assert.deepEqual([mail.type, ...Object.keys(mail.parts)], ['multipart/alternative', 'text/plain', 'text/html'])
  assert.deepEqual(mail.defects, [])
  assert.ok(mail.parts['text/html'].includes(answer.code))
  await assertLogsIn(answer)
})

test('a Russian mail travels as ASCII and decodes', async () => {
  const { mail } = await askForCode('russian@example.com', { 'accept-language': 'ru-RU, en;q=0.5' })
  assert.match(mail.raw, /^\p{ASCII}+$/u)
  assert.equal(mail.headers.subject, 'signbridge: Ваш код для входа')
  assert.match(mail.parts['text/plain'], /Введите этот код/)
  assert.match(mail.parts['text/html'], /Введите этот код/)
})

test('a mail that the server puts off with 451 arrives on a retry, once', async (context) => {
  await stack.http('PUT', '/_local/faults', { redelivery_ms: 200, repeat_messages: 1 })
  context.after(() => stack.http('PUT', '/_local/faults', {}))

  const { answer } = await askForCode('greylisted@example.com')
  await assertQueuesDrain()
  const offers = offeredTo('greylisted@example.com')
  assert.deepEqual(offers.map((offer) => offer.accepted), [false, true])
  assert.equal(offers[0].headers['message-id'], offers[1].headers['message-id'])
  await assertLogsIn(answer)
})

test("a nudge's one-click header unsubscribes its reader and nobody else", async () => {
  // A long address makes a long link, which is the one at risk from folding.
  const [leaver, stayer] = [`${'l'.repeat(60)}@${'long.'.repeat(20)}example.com`, 'stayer@example.com']
  await provokeNudge(stack, API_KEY, leaver)
  const mail = await mailTo(leaver)

  const head = mail.raw.split('\r\n\r\n')[0].replaceAll(/\r\n(?=[ \t])/g, '')
  assert.match(head, /^List-Unsubscribe-Post: List-Unsubscribe=One-Click$/m)
  const link = /^List-Unsubscribe: +<(\S+)>$/m.exec(head)?.[1]
  assert.ok(link?.startsWith(`${stack.url}/`), head)
  assert.ok(mail.parts['text/plain'].includes(link))
  const form = { 'content-type': 'application/x-www-form-urlencoded' }
  assert.equal((await httpClient(link)('POST', '', 'List-Unsubscribe=One-Click', form)).status, 200)

  await provokeNudge(stack, API_KEY, stayer)
  await mailTo(stayer)
  await runScheduleAfter(stack, 12)
  await server.until('the second nudge', () => offeredTo(stayer).length === 2)
  await assertQueuesDrain()
  assert.equal(offeredTo(leaver).length, 1)
})
