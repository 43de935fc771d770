import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { connect } from 'node:net'
import { join } from 'node:path'
import { pipeline } from 'node:stream'
import { createServer } from 'node:tls'
import { SCRATCH } from './programs.mjs'

function issueCertificate(name, ...options) {
  const [key, cert] = [join(SCRATCH, `${name}.key`), join(SCRATCH, `${name}.pem`)]
  const request = ['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-days', '1', '-subj', `/CN=${name}`]
  execFileSync('openssl', [...request, '-keyout', key, '-out', cert, ...options], { stdio: 'pipe' })
  return { key, cert }
}

/** Puts TLS before a loopback address, with an RSA certificate from an authority made for this run. */
export async function startTlsFront(url) {
  const authority = issueCertificate('authority')
  const { key, cert } = issueCertificate(
    'dynamodb',
    ...['-CA', authority.cert, '-CAkey', authority.key],
    ...['-addext', 'subjectAltName=IP:127.0.0.1', '-addext', 'basicConstraints=CA:FALSE']
  )
  const { hostname: host, port } = new URL(url)
  const server = createServer({ key: readFileSync(key), cert: readFileSync(cert), noDelay: true }, (client) =>
    // A connection that breaks too soon shows as a failed call in the function.
    pipeline(client, connect({ host, port, noDelay: true }), client, () => {})
  )
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return { url: `https://127.0.0.1:${server.address().port}`, authority: authority.cert, stop: () => server.close() }
}
