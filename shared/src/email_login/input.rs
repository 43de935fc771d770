//! The strict bodies of e-mail login.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use super::error::LoginError;
use crate::platform::http::{BODY_LIMIT, Call};
use crate::platform::mail::EmailAddress;

/// Reads an object of exactly these string fields, each trimmed. A missing one reads as empty.
fn fields<const N: usize>(call: &Call, names: [&str; N]) -> Result<[String; N], LoginError> {
    if call.body.trim_ascii().is_empty() {
        return Err(LoginError::Invalid("request body must not be empty".to_owned()));
    }
    let body = call
        .json(BODY_LIMIT)?
        .object()
        .ok_or_else(|| LoginError::Invalid("request body must be a JSON object".to_owned()))?;
    let mut values = [const { String::new() }; N];
    for (name, value) in body.members() {
        let index =
            names.iter().position(|known| *known == name).ok_or_else(|| LoginError::UnknownField(name.to_owned()))?;
        let text = value.text().ok_or_else(|| LoginError::Invalid(format!("{name} must be a string")))?;
        // The last two are no white space to Unicode, but come along unseen with a pasted value.
        text.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}' || c == '\u{200b}')
            .clone_into(&mut values[index]);
    }
    Ok(values)
}

pub(super) fn email(call: &Call) -> Result<EmailAddress, LoginError> {
    let [email] = fields(call, ["email"])?;
    EmailAddress::parse(&email)
        .ok_or_else(|| LoginError::Invalid("email must be a single valid email address".to_owned()))
}

pub(super) struct Confirmation {
    pub(super) challenge_id: String,
    pub(super) code: String,
    pub(super) public_key: String,
    pub(super) time_zone: String,
}

impl Confirmation {
    pub(super) fn read(call: &Call) -> Result<Self, LoginError> {
        let [challenge_id, code, public_key, time_zone] =
            fields(call, ["challenge_id", "code", "client_public_key", "time_zone"])?;
        for (name, value) in [
            ("challenge_id", &challenge_id),
            ("code", &code),
            ("client_public_key", &public_key),
            ("time_zone", &time_zone),
        ] {
            if value.is_empty() {
                return Err(LoginError::Invalid(format!("{name} must not be empty")));
            }
        }
        // Not checked as a curve point: the contract's own example is none.
        if !BASE64_STANDARD.decode(&public_key).is_ok_and(|key| key.len() == 32) {
            return Err(LoginError::BadKey);
        }
        if time_zone.parse::<chrono_tz::Tz>().is_err() {
            return Err(LoginError::Invalid("time_zone must be a valid IANA time zone name".to_owned()));
        }
        Ok(Self { challenge_id, code, public_key, time_zone })
    }
}
