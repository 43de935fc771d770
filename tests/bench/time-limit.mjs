/** Ends a run that hangs or is interrupted through `process.exit`, which stops what it has started. */
export function limitRun(minutes) {
  const giveUp = () => {
    throw new Error(`gave up after ${minutes} minutes`)
  }
  setTimeout(giveUp, minutes * 60_000).unref()
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(1))
}
