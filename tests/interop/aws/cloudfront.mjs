// A stand-in for CloudFront that knows nothing of signbridge: it follows a distribution's
// behaviours, runs their viewer-request functions and adds the origins' custom headers.
import assert from 'node:assert/strict'
import { createServer, request as httpRequest } from 'node:http'
import { connect } from 'node:net'
import { runInNewContext } from 'node:vm'

import { listen } from './sandbox.mjs'

const CACHING_DISABLED = '4135ea2d-6df8-44a3-9df3-4b5a84be39ad'
const ALL_VIEWER_EXCEPT_HOST = 'b689b0a8-53d0-40ab-baf2-68738e2966ac'
/** Passed on to the origin, but not shown to a function. */
const HIDDEN_HEADERS = ['connection', 'upgrade']

const items = (list) => list?.Items ?? []
const mapValues = (object, change) =>
  Object.fromEntries(Object.entries(object).map(([name, value]) => [name, change(value)]))

function matches(pattern, path) {
  const source = pattern.replace(/[.+^${}()|[\]\\]/g, '\\$&').replaceAll('*', '.*').replaceAll('?', '.')
  return new RegExp(`^${source}$`).test(path)
}

function runFunction(code, event) {
  let originId
  const modules = { cloudfront: { selectRequestOriginById: (id) => (originId = id) } }
  const script = code.replace(/^import (\w+) from ('\w+');/, 'const $1 = modules[$2];')
  const request = runInNewContext(`${script}\nhandler(event)`, { modules, event })
  return { request, originId }
}

/** The origin that a viewer's request goes to, and the path and headers that it arrives with. */
function route({ distribution, edgeFunctions }, viewer) {
  const [uri, query = ''] = viewer.url.split(/\?(.*)/)
  const behaviour =
    items(distribution.CacheBehaviors).find(({ PathPattern }) => matches(PathPattern, uri)) ??
    distribution.DefaultCacheBehavior
  assert.equal(behaviour.CachePolicyId, CACHING_DISABLED, 'only this cache policy is modelled')
  assert.equal(behaviour.OriginRequestPolicyId, ALL_VIEWER_EXCEPT_HOST, 'only this request policy is modelled')
  assert.ok(items(behaviour.AllowedMethods).includes(viewer.method), `${viewer.method} is not allowed`)

  const parameters = query.split('&').filter(Boolean).map((pair) => pair.split(/=(.*)/))
  const shown = Object.entries(viewer.headers).filter(([name]) => !HIDDEN_HEADERS.includes(name))
  const fields = (pairs) => mapValues(Object.fromEntries(pairs), (value = '') => ({ value }))
  const event = {
    viewer: { ip: viewer.socket.remoteAddress },
    request: { method: viewer.method, uri, querystring: fields(parameters), headers: fields(shown), cookies: {} }
  }
  const attached = items(behaviour.FunctionAssociations).find(({ EventType }) => EventType === 'viewer-request')
  const { request, originId } = attached ? runFunction(edgeFunctions[attached.FunctionARN], event) : event

  const origin = items(distribution.Origins).find(({ Id }) => Id === (originId ?? behaviour.TargetOriginId))
  const headers = mapValues(request.headers, ({ value }) => value)
  for (const name of HIDDEN_HEADERS) if (viewer.headers[name]) headers[name] = viewer.headers[name]
  for (const { HeaderName, HeaderValue } of items(origin.CustomHeaders)) headers[HeaderName.toLowerCase()] = HeaderValue
  const search = Object.entries(request.querystring).map(([name, { value }]) => `${name}=${value}`).join('&')
  const path = (origin.OriginPath ?? '') + request.uri + (search && `?${search}`)
  return { domain: origin.DomainName, path, headers }
}

/** `locate` gives the loopback port and the `Host` that stand for an origin's domain. */
export async function startCloudFront(deployed, locate) {
  const forward = (viewer) => {
    const { domain, path, headers } = route(deployed, viewer)
    const { port, host } = locate(domain)
    return { host: '127.0.0.1', port, method: viewer.method, path, headers: { ...headers, host }, agent: false }
  }

  const server = createServer((viewer, reply) => {
    const call = httpRequest(forward(viewer))
    call.on('response', (answer) => answer.pipe(reply.writeHead(answer.statusCode, answer.headers)))
    viewer.pipe(call.on('error', () => reply.destroy()))
  })
  server.on('upgrade', (viewer, socket) => {
    const { host, port, path, headers } = forward(viewer)
    const origin = connect(port, host)
    const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`)
    origin.write(`GET ${path} HTTP/1.1\r\n${lines.join('')}\r\n`)
    socket.on('error', () => origin.destroy())
    origin.on('error', () => socket.destroy())
    socket.pipe(origin).pipe(socket)
  })
  return {
    url: `http://127.0.0.1:${await listen(server)}`,
    stop: () => server.close().closeAllConnections()
  }
}
