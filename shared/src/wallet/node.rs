//! The one question that we put to an Ethereum node.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use http::{Request, Uri};
use percent_encoding::percent_decode_str;
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use serde_json::json;
use tokio::time::{Instant, timeout_at};

use super::Address;
use crate::platform::{Environment, Outage, SettingError, Transport, TransportError};

/// The selector of `isValidSignature(bytes32,bytes)`, which is also ERC-1271's word for yes.
const MAGIC: &str = "1626ba7e";
/// Ample for a multisig or a passkey wallet, and a bound on what a stranger makes the node do.
const GAS: &str = "0x2dc6c0";

pub(super) struct Node {
    /// It often holds a key.
    url: SecretString,
    transport: Transport,
}

#[derive(Deserialize)]
struct RpcReply {
    result: Option<String>,
    error: Option<RpcError>,
}

#[derive(Deserialize)]
struct RpcError {
    code: i64,
    #[serde(default)]
    message: String,
}

impl Node {
    pub(super) fn configured(env: &Environment) -> Result<Option<Self>, SettingError> {
        Ok(env.url("ETH_RPC_URL")?.map(|url| Self { url: url.into(), transport: env.web.clone() }))
    }

    pub(super) async fn is_valid_signature(
        &self,
        wallet: Address,
        hash: [u8; 32],
        signature: &[u8],
        deadline: Instant,
    ) -> Result<bool, Outage> {
        let call = json!({ "to": wallet.to_string(), "gas": GAS, "data": call_data(hash, signature) });
        let body = json!({ "jsonrpc": "2.0", "id": 1, "method": "eth_call", "params": [call, "latest"] });
        // The transport's own words are left out, since they may quote the URL.
        let reply = match timeout_at(deadline, self.transport.send(self.request(body.to_string())?)).await {
            Ok(Ok(reply)) => reply,
            Ok(Err(TransportError::NotSent(_))) => return Err(outage("could not connect")),
            Ok(Err(TransportError::NoReply(_))) => return Err(outage("the connection broke")),
            Err(_) => return Err(outage("no answer in time")),
        };
        if reply.status().is_success() {
            verdict(reply.body())
        } else {
            Err(outage(format!("status {}", reply.status().as_u16())))
        }
    }

    fn request(&self, body: String) -> Result<Request<Bytes>, Outage> {
        let url: Uri = self.url.expose_secret().parse().map_err(|_| outage("bad URL"))?;
        let mut request = Request::post(&url).header("content-type", "application/json");
        if let Some((credentials, _)) = url.authority().and_then(|authority| authority.as_str().rsplit_once('@')) {
            let credentials: Vec<u8> = percent_decode_str(credentials).collect();
            request = request.header("authorization", format!("Basic {}", BASE64_STANDARD.encode(credentials)));
        }
        request.body(body.into()).map_err(|_| outage("bad URL"))
    }
}

fn outage(detail: impl std::fmt::Display) -> Outage {
    Outage::new("Ethereum node", detail)
}

/// The ABI encoding: the hash, where the bytes start, their length, and the bytes padded to a word.
fn call_data(hash: [u8; 32], signature: &[u8]) -> String {
    let padding = "00".repeat(signature.len().next_multiple_of(32) - signature.len());
    format!("0x{MAGIC}{}{:064x}{:064x}{}{padding}", hex::encode(hash), 64, signature.len(), hex::encode(signature))
}

fn verdict(reply: &[u8]) -> Result<bool, Outage> {
    match serde_json::from_slice(reply) {
        Ok(RpcReply { result: Some(result), error: None }) => {
            let word = result.strip_prefix("0x").and_then(|digits| hex::decode(digits).ok());
            Ok(hex::encode(word.ok_or_else(|| outage("the result is not hex"))?) == format!("{MAGIC:0<64}"))
        }
        Ok(RpcReply { result: None, error: Some(error) }) if error.is_the_contracts() => Ok(false),
        Ok(RpcReply { error: Some(error), .. }) => Err(outage(format!("JSON-RPC error {}", error.code))),
        _ => Err(outage("the reply is not JSON-RPC")),
    }
}

impl RpcError {
    /// Whether the contract ran and failed, which is its way to say no. Only code 3 is standard.
    fn is_the_contracts(&self) -> bool {
        let message = self.message.to_ascii_lowercase();
        let failures =
            ["revert", "out of gas", "invalid opcode", "invalid jump", "stack underflow", "evm error", "vm execution"];
        self.code == 3 || failures.iter().any(|failure| message.contains(failure))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn verdict_on(reply: &serde_json::Value) -> Option<bool> {
        verdict(reply.to_string().as_bytes()).ok()
    }

    #[test]
    fn only_the_whole_magic_word_is_a_yes() {
        let word = format!("0x{MAGIC:0<64}");
        assert_eq!(verdict_on(&json!({ "result": word })), Some(true));
        for result in ["0x".to_owned(), format!("0x{MAGIC}"), format!("{word}00"), format!("0x{MAGIC:1<64}")] {
            assert_eq!(verdict_on(&json!({ "result": result })), Some(false), "{result}");
        }
    }

    #[test]
    fn a_revert_is_a_no_and_a_failing_node_is_neither() {
        assert_eq!(verdict_on(&json!({ "error": { "code": -32000, "message": "execution reverted" } })), Some(false));
        for reply in
            [json!({ "error": { "code": -32005, "message": "rate limit" } }), json!({ "result": "yes" }), json!({})]
        {
            assert_eq!(verdict_on(&reply), None, "{reply}");
        }
    }
}
