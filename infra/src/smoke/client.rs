use anyhow::{Context, Result, ensure};
use http::{Request, Uri};
use serde_json::Value;
use signbridge_shared::platform::Transport;

pub(super) struct Client {
    pub(super) base: String,
    transport: Transport,
}

impl Client {
    pub(super) fn new(url: &str) -> Result<Self> {
        let base = url.trim().trim_end_matches('/').to_owned();
        let is_web_address = base.parse::<Uri>().is_ok_and(|uri| matches!(uri.scheme_str(), Some("http" | "https")));
        ensure!(is_web_address, "{url:?} is not an address like https://example.cloudfront.net");
        Ok(Self { base, transport: Transport::over_network()? })
    }

    pub(super) async fn get(&self, path: &str, expected: u16) -> Result<Value> {
        to_json(&self.text("GET", path, &[], String::new(), expected).await?)
    }

    pub(super) async fn post(&self, path: &str, body: &Value, expected: u16) -> Result<Value> {
        to_json(&self.text("POST", path, &[], body.to_string(), expected).await?)
    }

    pub(super) async fn text(
        &self,
        method: &str,
        path: &str,
        headers: &[(String, String)],
        body: String,
        expected: u16,
    ) -> Result<String> {
        let request = Request::builder()
            .method(method)
            .uri(format!("{}{path}", self.base))
            .header("user-agent", "signbridge-smoke");
        let request = headers.iter().fold(request, |request, (name, value)| request.header(name, value));
        let reply = self.transport.send(request.body(body.into())?).await?;
        let text = String::from_utf8_lossy(reply.body());
        let excerpt: String = text.split_whitespace().collect::<Vec<_>>().join(" ").chars().take(200).collect();
        ensure!(
            reply.status() == expected,
            "{method} {path} gave {} instead of {expected}: {excerpt}",
            reply.status().as_u16()
        );
        Ok(text.into_owned())
    }
}

pub(super) fn to_json(text: &str) -> Result<Value> {
    if text.is_empty() { Ok(Value::Null) } else { serde_json::from_str(text).context("the reply is not JSON") }
}
