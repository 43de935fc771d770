import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { join } from 'node:path'

import { ROOT, until } from '../../support/stack.mjs'

/** A program from the Python environment that `infra/tools/<list>.txt` describes. */
export const pythonTool = (list, program = 'python') => join(ROOT, '.tools', list, 'bin', program)

/** Runs another project's program, which ends with this process at the latest. */
export function startPeer(command, args, options = {}) {
  const child = spawn(command, args, { stdio: ['ignore', 'pipe', 'pipe'], ...options })
  const kill = () => child.kill('SIGKILL')
  process.once('exit', kill)
  const exitCode = once(child, 'close').then(([code]) => code)
  let output = ''
  for (const stream of [child.stdout, child.stderr]) stream.setEncoding('utf8').on('data', (text) => (output += text))

  return {
    exitCode,
    output: () => output,
    /** Like `until`, but fails with the program's own words if it ends first. */
    until: (what, probe) =>
      until(
        what,
        () => {
          if (child.exitCode !== null) throw new Error(`${command} ended before ${what}:\n${output}`)
          return probe(output)
        },
        180_000
      ),
    async stop() {
      process.off('exit', kill)
      kill()
      await exitCode
    }
  }
}
