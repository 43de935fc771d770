//! Hands a rendered mail to Amazon SES or to an SMTP server.

use std::time::Duration;

use aws_sdk_sesv2::config::retry::RetryConfig;
use aws_sdk_sesv2::error::BuildError;
use aws_sdk_sesv2::types as ses;
use lettre::message::header::{HeaderName, HeaderValue};
use lettre::message::{Mailbox, MultiPart};
use lettre::{AsyncSmtpTransport, AsyncTransport, Tokio1Executor};

use super::templates::Rendered;
use super::{Content, Mail};
use crate::platform::crypto::fingerprint;
use crate::platform::{Environment, FromEnvironment, Outage, SettingError, aws};

const SES: &str = "SES";
const SMTP: &str = "SMTP";
const SMTP_TIMEOUT: Duration = Duration::from_secs(15);

pub(super) struct Delivery {
    from: Mailbox,
    route: Route,
}

enum Route {
    Ses(aws_sdk_sesv2::Client),
    Smtp(AsyncSmtpTransport<Tokio1Executor>),
}

impl FromEnvironment for Delivery {
    fn from_environment(env: &Environment) -> Result<Self, SettingError> {
        const FROM: &str = "MAIL_FROM";
        const URL: &str = "SMTP_URL";
        let from = env.required(FROM)?.parse();
        let from = from
            .map_err(|_| SettingError::new(FROM, "must look like `Name <login@example.com>` or `login@example.com`"))?;
        let route = if let Some(url) = env.text(URL) {
            let server = AsyncSmtpTransport::<Tokio1Executor>::from_url(url);
            Route::Smtp(
                server.map_err(|_| SettingError::new(URL, "must look like smtps://user:password@host:port"))?.build(),
            )
        } else {
            // The queue retries, more slowly; the SDK's own retry could send a mail twice.
            let config = env.sdk_config(env.endpoint("AWS_ENDPOINT_URL_SESV2")?)?.retry_config(RetryConfig::disabled());
            Route::Ses(aws_sdk_sesv2::Client::new(&config.build()))
        };
        Ok(Self { from, route })
    }
}

impl Delivery {
    pub(super) async fn send(&self, mail: &Mail, rendered: Rendered) -> Result<(), Outage> {
        match &self.route {
            Route::Ses(client) => {
                let content = ses_content(mail, rendered).map_err(|error| Outage::new(SES, error))?;
                let call = (client.send_email().from_email_address(self.ascii_sender()))
                    .destination(ses::Destination::builder().to_addresses(mail.to.as_str()).build())
                    .content(content);
                Box::pin(call.send()).await.map(drop).map_err(|error| aws::outage(SES, &error))
            }
            Route::Smtp(server) => {
                let message =
                    self.mime(mail, rendered).ok_or_else(|| Outage::new(SMTP, "the message cannot be built"))?;
                match tokio::time::timeout(SMTP_TIMEOUT, server.send(message)).await {
                    Ok(Ok(_)) => Ok(()),
                    // A server's reply tends to quote the address, so only its code is kept.
                    Ok(Err(error)) => {
                        Err(Outage::new(SMTP, error.status().map_or(error.to_string(), |code| format!("reply {code}"))))
                    }
                    Err(_) => Err(Outage::new(SMTP, "no answer in time")),
                }
            }
        }
    }

    /// SES takes a sender's name beyond ASCII only as an RFC 2047 word.
    fn ascii_sender(&self) -> String {
        use base64::prelude::{BASE64_STANDARD, Engine};
        match &self.from.name {
            Some(name) if !name.is_ascii() => {
                format!("=?UTF-8?B?{}?= <{}>", BASE64_STANDARD.encode(name), self.from.email)
            }
            _ => self.from.to_string(),
        }
    }

    fn mime(&self, mail: &Mail, rendered: Rendered) -> Option<lettre::Message> {
        let mut message = (lettre::Message::builder().from(self.from.clone()))
            .to(Mailbox::new(None, mail.to.as_str().parse().ok()?))
            // The same on a retry, so that a mailbox can drop a second copy.
            .message_id(Some(format!("<{}@{}>", fingerprint(&mail.id), self.from.email.domain())))
            .subject(rendered.subject);
        for (name, value) in headers(mail) {
            message = message.raw_header(HeaderValue::new(HeaderName::new_from_ascii_str(name), value));
        }
        message.multipart(MultiPart::alternative_plain_html(rendered.text, rendered.html)).ok()
    }
}

fn headers(mail: &Mail) -> Vec<(&'static str, String)> {
    let mut headers = vec![("Auto-Submitted", "auto-generated".to_owned())];
    if let Content::Nudge { unsubscribe_url, .. } = &mail.content {
        // RFC 8058.
        headers.push(("List-Unsubscribe", format!("<{unsubscribe_url}>")));
        headers.push(("List-Unsubscribe-Post", "List-Unsubscribe=One-Click".to_owned()));
    }
    headers
}

fn ses_content(mail: &Mail, rendered: Rendered) -> Result<ses::EmailContent, BuildError> {
    let part = |text: String| ses::Content::builder().data(text).charset("UTF-8").build();
    let header = |(name, value): (&str, String)| ses::MessageHeader::builder().name(name).value(value).build();
    let message = (ses::Message::builder().subject(part(rendered.subject)?))
        .body(ses::Body::builder().text(part(rendered.text)?).html(part(rendered.html)?).build())
        .set_headers(Some(headers(mail).into_iter().map(header).collect::<Result<_, _>>()?));
    Ok(ses::EmailContent::builder().simple(message.build()).build())
}
