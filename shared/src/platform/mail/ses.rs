//! SES's `SendEmail`, signed with the SDK's signer. The SES client would add minutes to every
//! build, and a megabyte to the function, for this one call.

use std::error::Error;
use std::time::UNIX_EPOCH;

use aws_sigv4::http_request::{SignableBody, SignableRequest, SigningSettings, sign};
use aws_sigv4::sign::v4::SigningParams;
use aws_smithy_runtime_api::client::identity::Identity;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use http::Request;
use lettre::message::Mailbox;
use serde_json::json;

use super::Mail;
use super::templates::Rendered;
use crate::platform::aws::CALL_TIMEOUT;
use crate::platform::{Clock, Environment, FromEnvironment, Outage, SettingError, Timestamp, Transport};

const SES: &str = "SES";

pub(super) struct Ses {
    url: String,
    region: String,
    identity: Identity,
    transport: Transport,
    clock: Clock,
}

impl FromEnvironment for Ses {
    fn from_environment(env: &Environment) -> Result<Self, SettingError> {
        let region = env.required("AWS_REGION")?.to_owned();
        let regional = format!("https://email.{region}.amazonaws.com");
        let endpoint = env.endpoint("AWS_ENDPOINT_URL_SESV2")?.unwrap_or(&regional).trim_end_matches('/');
        let url = format!("{endpoint}/v2/email/outbound-emails");
        Ok(Self { url, region, identity: env.credentials()?.into(), transport: env.aws.clone(), clock: env.build()? })
    }
}

impl Ses {
    pub(super) async fn send(&self, from: &Mailbox, mail: &Mail, rendered: &Rendered) -> Result<(), Outage> {
        let part = |text: &str| json!({ "Data": text, "Charset": "UTF-8" });
        let headers: Vec<_> =
            mail.headers().into_iter().map(|(name, value)| json!({ "Name": name, "Value": value })).collect();
        let body = json!({ "Text": part(&rendered.text), "Html": part(&rendered.html) });
        let call = json!({
            "FromEmailAddress": ascii_sender(from),
            "Destination": { "ToAddresses": [mail.to] },
            "Content": { "Simple": { "Subject": part(&rendered.subject), "Body": body, "Headers": headers } },
        });

        let request = self.signed(call.to_string(), self.clock.now()).map_err(|error| Outage::new(SES, error))?;
        let reply = tokio::time::timeout(CALL_TIMEOUT, self.transport.send(request)).await;
        let reply =
            reply.map_err(|_| Outage::new(SES, "no answer in time"))?.map_err(|error| Outage::new(SES, error))?;
        // Only the error's code is kept, since its message quotes the address.
        let code = reply.headers().get("x-amzn-errortype").and_then(|code| code.to_str().ok()?.split(':').next());
        let failure = || Outage::new(SES, format!("{} {}", reply.status().as_u16(), code.unwrap_or("(no code)")));
        reply.status().is_success().then_some(()).ok_or_else(failure)
    }

    fn signed(&self, body: String, now: Timestamp) -> Result<Request<Bytes>, Box<dyn Error>> {
        let content_type = ("content-type", "application/json");
        let params = (SigningParams::builder().identity(&self.identity).region(&self.region).name("ses"))
            .time(UNIX_EPOCH + now.since(Timestamp(0)))
            .settings(SigningSettings::default())
            .build()?;
        let signable =
            SignableRequest::new("POST", &self.url, [content_type].into_iter(), SignableBody::Bytes(body.as_bytes()))?;
        let (signature, _) = sign(signable, &params.into())?.into_parts();
        let mut request = Request::post(&self.url).header(content_type.0, content_type.1).body(body.into())?;
        signature.apply_to_request_http1x(&mut request);
        Ok(request)
    }
}

/// SES takes a sender's name beyond ASCII only as an RFC 2047 word.
fn ascii_sender(from: &Mailbox) -> String {
    match &from.name {
        Some(name) if !name.is_ascii() => format!("=?UTF-8?B?{}?= <{}>", BASE64_STANDARD.encode(name), from.email),
        _ => from.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_signature_is_the_one_that_botocore_makes() {
        let keys = [
            ("AWS_REGION", "eu-west-1"),
            ("AWS_ACCESS_KEY_ID", "id"),
            ("AWS_SECRET_ACCESS_KEY", "secret"),
            ("AWS_SESSION_TOKEN", "token"),
        ];
        let ses: Ses = Environment::of(&keys).build().unwrap();
        let request = ses.signed("{}".to_owned(), Timestamp(1_704_067_200_000)).unwrap();
        assert_eq!(request.uri(), "https://email.eu-west-1.amazonaws.com/v2/email/outbound-emails");
        assert_eq!(
            request.headers()["authorization"],
            "AWS4-HMAC-SHA256 Credential=id/20240101/eu-west-1/ses/aws4_request, \
             SignedHeaders=content-type;host;x-amz-date;x-amz-security-token, \
             Signature=e102d481df11c24636682275e910ef334b7462196b812281f8640ce41597e7db"
        );
    }
}
