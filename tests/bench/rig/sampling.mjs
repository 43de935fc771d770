export const SCALE = Number(process.env.BENCH_SCALE || 1)
if (!(SCALE > 0 && SCALE <= 1)) throw new Error('BENCH_SCALE must be above 0 and at most 1')

/** A count or a time, cut down for a trial run. */
export const scaled = (full, least = 1) => Math.max(least, Math.round(full * SCALE))

export function percentile(values, fraction) {
  return values.toSorted((a, b) => a - b)[Math.ceil(values.length * fraction) - 1]
}

export const median = (values) => percentile(values, 0.5)

/**
 * Gives each contender's samples. They take turns, and a different one opens each round, so that
 * a slow spell of the machine falls on all alike.
 */
export async function interleave(rounds, contenders, sample) {
  const samples = contenders.map(() => [])
  for (let round = 0; round < rounds; round++) {
    for (let turn = 0; turn < contenders.length; turn++) {
      const index = (round + turn) % contenders.length
      samples[index].push(await sample(contenders[index], round))
    }
  }
  return samples
}
