use std::time::Duration;

use lettre::message::header::{HeaderName, HeaderValue};
use lettre::message::{Mailbox, MultiPart};
use lettre::{AsyncSmtpTransport, AsyncTransport, Message, Tokio1Executor};

use super::Mail;
use super::templates::Rendered;
use crate::platform::crypto::fingerprint;
use crate::platform::{Environment, Outage, SettingError};

const SMTP: &str = "SMTP";
const TIMEOUT: Duration = Duration::from_secs(15);

pub(super) struct Smtp(AsyncSmtpTransport<Tokio1Executor>);

impl Smtp {
    pub(super) fn configured(env: &Environment) -> Result<Option<Self>, SettingError> {
        const URL: &str = "SMTP_URL";
        let server = env.text(URL).map(AsyncSmtpTransport::<Tokio1Executor>::from_url).transpose();
        let server = server.map_err(|_| SettingError::new(URL, "must look like smtps://user:password@host:port"))?;
        Ok(server.map(|server| Self(server.build())))
    }

    pub(super) async fn send(&self, from: &Mailbox, mail: &Mail, rendered: Rendered) -> Result<(), Outage> {
        let message = mime(from, mail, rendered).ok_or_else(|| Outage::new(SMTP, "the message cannot be built"))?;
        match tokio::time::timeout(TIMEOUT, self.0.send(message)).await {
            Ok(Ok(_)) => Ok(()),
            // A server's reply tends to quote the address, so only its code is kept.
            Ok(Err(error)) => {
                Err(Outage::new(SMTP, error.status().map_or(error.to_string(), |code| format!("reply {code}"))))
            }
            Err(_) => Err(Outage::new(SMTP, "no answer in time")),
        }
    }
}

fn mime(from: &Mailbox, mail: &Mail, rendered: Rendered) -> Option<Message> {
    let mut message = (Message::builder().from(from.clone()))
        .to(Mailbox::new(None, mail.to.as_str().parse().ok()?))
        // The same on a retry, so that a mailbox can drop a second copy.
        .message_id(Some(format!("<{}@{}>", fingerprint(&mail.id), from.email.domain())))
        .subject(rendered.subject);
    for (name, value) in mail.headers() {
        message = message.raw_header(HeaderValue::new(HeaderName::new_from_ascii_str(name), value));
    }
    message.multipart(MultiPart::alternative_plain_html(rendered.text, rendered.html)).ok()
}
