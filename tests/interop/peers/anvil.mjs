import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'

import { ContractFactory, JsonRpcProvider } from 'ethers'
import solc from 'solc'

import { startPeer } from './peer.mjs'

// The binary itself: the package's launcher would leave it running when killed.
const PLATFORM = `${process.platform}-${process.arch === 'x64' ? 'amd64' : process.arch}`
const ANVIL = createRequire(import.meta.url).resolve(`@foundry-rs/anvil-${PLATFORM}/bin/anvil`)

function compileWallets() {
  const input = {
    language: 'Solidity',
    sources: { wallets: { content: readFileSync(new URL('Wallets.sol', import.meta.url), 'utf8') } },
    settings: { evmVersion: 'cancun', outputSelection: { '*': { '*': ['abi', 'evm.bytecode.object'] } } }
  }
  const { contracts, errors = [] } = JSON.parse(solc.compile(JSON.stringify(input)))
  if (errors.length > 0) throw new Error(errors.map((error) => error.formattedMessage).join('\n'))
  return contracts.wallets
}

/** An Ethereum node with an empty chain, onto which the contracts of Wallets.sol can be deployed. */
export async function startAnvil() {
  const contracts = compileWallets()
  const anvil = startPeer(ANVIL, ['--host', '127.0.0.1', '--port', '0'])
  const url = `http://${await anvil.until('anvil to listen', (output) => /Listening on (\S+)\n/.exec(output)?.[1])}`
  const provider = new JsonRpcProvider(url, undefined, { pollingInterval: 50, cacheTimeout: -1 })
  return {
    url,
    async deploy(name, ...args) {
      const { abi, evm } = contracts[name]
      const factory = new ContractFactory(abi, evm.bytecode.object, await provider.getSigner())
      return (await factory.deploy(...args)).waitForDeployment()
    },
    async stop() {
      provider.destroy()
      await anvil.stop()
    }
  }
}
