// Schema errors against Ajv's, byte for byte.
import assert from 'node:assert/strict'
import { randomUUID } from 'node:crypto'
import { after, test } from 'node:test'
import Ajv from 'ajv'
import addFormats from 'ajv-formats'
import cryptoFetch from 'crypto-fetch-3'
import fc from 'fast-check'
import { startStack } from '../support/stack.mjs'
import { newIdentity } from '../support/wallet.mjs'
import * as schemas from './body-schemas.mjs'
import { near } from './generated-bodies.mjs'
import { FALSE_DATES } from './generated-chains.mjs'
import { watchedSocket } from './watched-socket.mjs'

const SAMPLE = { seed: 44, numRuns: 6000, unbiased: true }
const BODIES_PER_SCHEMA = 250
const FITS = 'fits the schema'
const API_KEY = 'onboarding-key-for-tests'

const ajv = addFormats(new Ajv({ strictTypes: false }))
const identity = await newIdentity(undefined, 60)
const stack = await startStack({ ONBOARDING_API_KEY: API_KEY })
after(stack.stop)

const posted =
  (path, headers = () => ({})) =>
  () =>
  async (body) => {
    const { status, json } = await stack.http('POST', path, JSON.stringify(body), headers())
    if (json.error?.startsWith('[')) assert.equal(status, 400)
    return json.error ?? `status ${status}`
  }

const emitted = (event) => (t) => {
  const socket = watchedSocket(t, stack.url, { transports: ['websocket'] })
  return async (body) => (await socket.call(event, body)).error
}

const sign = cryptoFetch.signedHeaderFactory()
const signedHeaders = () => Object.fromEntries(sign(identity, 'POST', '/identities', {}))
const keyHeader = () => ({ authorization: `Bearer ${API_KEY}` })
const sendIdentity = posted('/identities', signedHeaders)
const BAD_CHAIN = /^(Auth chain is required|Could not get final authority from auth chain|ERROR: Malformed authChain)$/
const NOT_FOUND = /^Request with id ".*" not found$/s

/** A name, the schema, how a body is sent, and what the next step says to one that fits. */
const MESSAGES = [
  ['a request over HTTP', schemas.REQUEST, posted('/requests'), BAD_CHAIN],
  ['a request over a socket', schemas.REQUEST, emitted('request'), BAD_CHAIN],
  ['an outcome over HTTP', schemas.HTTP_OUTCOME, posted(`/v2/requests/${randomUUID()}/outcome`), NOT_FOUND],
  ['an outcome over a socket', schemas.SOCKET_OUTCOME, emitted('outcome'), NOT_FOUND],
  ['recover', schemas.RECOVER, emitted('recover'), NOT_FOUND],
  ['request-validation-status', schemas.VALIDATION_STATUS, emitted('request-validation-status'), NOT_FOUND],
  ['an identity', schemas.IDENTITY, sendIdentity, BAD_CHAIN],
  ['a checkpoint', schemas.CHECKPOINT, posted('/onboarding/checkpoint', keyHeader), /^status 200$/]
]

/** Every way to break `schema`, named as `ruleOf` names an error. */
function rulesIn(schema, path = '#') {
  return Object.entries(schema).flatMap(([keyword, value]) => {
    const here = `${path}/${keyword}`
    if (['if', 'nullable'].includes(keyword)) return []
    if (keyword === 'required') return value.map((name) => `${here} ${name}`)
    if (['items', 'then', 'else'].includes(keyword)) return rulesIn(value, here)
    if (!['properties', 'oneOf'].includes(keyword)) return [here]
    const inner = Object.entries(value).flatMap(([name, part]) => rulesIn(part, `${here}/${name}`))
    return keyword === 'oneOf' ? [here, ...inner] : inner
  })
}

const ruleOf = ({ schemaPath, params }) => [schemaPath, params.missingProperty ?? []].flat().join(' ')

/** Rules that another always hides: what is no object passes both arms of a `oneOf`, and fails there. */
const hiddenRules = (schema) => [
  ...(schema.oneOf ? ['#/type'] : []),
  // A link that gets here has a `signature`, or it would pass the other arm.
  '#/properties/authChain/items/else/oneOf/0/required signature'
]

/** Takes distinct bodies from each of Ajv's verdicts in turn, so that rare ones are not crowded out. */
function balancedCases(schema) {
  const validate = ajv.compile(schema)
  const seen = new Set()
  const timesReached = new Map()
  const cases = []
  for (const body of fc.sample(near(schema), SAMPLE)) {
    const text = JSON.stringify(body)
    if (seen.has(text)) continue
    seen.add(text)
    const errors = validate(body) ? undefined : validate.errors
    const rules = errors?.map(ruleOf) ?? [FITS]
    const turn = timesReached.get(`${rules}`) ?? 0
    // A body that fits counts for less, so that more of them are sent.
    timesReached.set(`${rules}`, turn + (errors ? 1 : 0.2))
    cases.push({ body, errors, rules, turn })
  }
  return cases.sort((a, b) => a.turn - b.turn).slice(0, BODIES_PER_SCHEMA)
}

for (const [name, schema, connect, nextStep] of MESSAGES) {
  test(`generated bodies of ${name} get Ajv's errors`, async (t) => {
    const send = connect(t)
    const cases = balancedCases(schema)

    for (const { body, errors } of cases) {
      const answer = await send(body)
      if (errors) assert.deepEqual({ body, answer }, { body, answer: JSON.stringify(errors) })
      else assert.match(answer, nextStep, `${JSON.stringify(body)} got ${answer}`)
    }

    const reached = new Set(cases.flatMap(({ rules }) => rules))
    const reachable = [FITS, ...rulesIn(schema)].filter((rule) => !hiddenRules(schema).includes(rule))
    const missed = reachable.filter((rule) => !reached.has(rule))
    assert.deepEqual(missed, [])
    t.diagnostic(`${cases.length} bodies broke ${reached.size - 1} rules`)
  })
}

/** Whether Ajv and the service each take an identity with this expiration. */
async function takers(expiration) {
  const body = JSON.parse(JSON.stringify({ identity: { ...identity, expiration } }))
  const answer = await sendIdentity()(body)
  assert.match(answer, /^status 201$|"format":"date-time"/)
  return { expiration, ajv: ajv.validate(schemas.IDENTITY, body), ours: answer === 'status 201' }
}

test("an identity's expiration that only looks like a date is refused by both", async () => {
  for (const expiration of FALSE_DATES) {
    assert.deepEqual(await takers(expiration), { expiration, ajv: false, ours: false })
  }
})

test("unlike in Ajv, an identity's expiration is read as the date of a delegation is", async () => {
  for (const expiration of ['2100-01-01T00:00:00', '2100-01-01T00:00Z', '2100-01-01']) {
    assert.deepEqual(await takers(expiration), { expiration, ajv: false, ours: true })
  }
  // No JavaScript client could read these back.
  for (const expiration of ['2100-01-01T23:59:60Z', '2100-01-01T00:00:00+02']) {
    assert.deepEqual(await takers(expiration), { expiration, ajv: true, ours: false })
  }
})
