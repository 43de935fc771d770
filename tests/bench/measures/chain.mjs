import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { verifyDelegation } from '../baseline/chain.mjs'
import { example } from '../rig/programs.mjs'
import { timesLess } from '../rig/rows.mjs'
import { interleave, median, scaled } from '../rig/sampling.mjs'
import { CHAINS, FORGED_CHAIN, ownerOf } from '../rig/workload.mjs'

function verifyInRust(texts) {
  const output = execFileSync(example('verify-chain'), { input: texts.join('\n'), encoding: 'utf8' })
  const [nanoseconds, ...verdicts] = output.trim().split('\n')
  return { ms: nanoseconds / 1e6, verdicts }
}

async function verifyInNode(texts) {
  const [started, verdicts] = [performance.now(), []]
  for (const text of texts) verdicts.push((await verifyDelegation(JSON.parse(text))) ?? 'refused')
  return { ms: performance.now() - started, verdicts }
}

/** From a chain's JSON to the verdict on it. */
export async function chain() {
  const texts = [...CHAINS, FORGED_CHAIN].map((links) => JSON.stringify(links))
  await verifyInNode(texts)
  const samples = await interleave(scaled(11, 3), [verifyInRust, verifyInNode], async (verify) => {
    const { ms, verdicts } = await verify(texts)
    assert.deepEqual(verdicts, [...CHAINS.map(ownerOf), 'refused'])
    return (ms * 1000) / texts.length
  })
  return [timesLess('verifying a two-link chain, against `@dcl/crypto`', 'µs', samples.map(median), 20)]
}
