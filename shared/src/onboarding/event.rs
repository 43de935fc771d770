//! The body of `POST /onboarding/checkpoint`.

use super::journey::{Checkpoint, UserKey};
use crate::platform::Timestamp;
use crate::platform::json::Json;
use crate::platform::mail::{EmailAddress, is_email};
use crate::platform::schema::Rule::{
    Enum, Format, MaxLength, Maximum, MinLength, Minimum, OnlyProperties, Required, Type,
};
use crate::platform::schema::{self, Schema, SchemaError, Type as Is};

const LAST_CHECKPOINT: u8 = 7;

const BODY: Schema = &[
    Type(Is::Object),
    Required(&["checkpointId", "userIdentifier", "identifierType", "action"]),
    OnlyProperties(&[
        ("checkpointId", &[Type(Is::Integer), Maximum(LAST_CHECKPOINT as u32), Minimum(1)]),
        ("userIdentifier", &[Type(Is::String), MaxLength(255), MinLength(1)]),
        ("identifierType", &[Type(Is::String), Enum(&["email", "wallet"])]),
        ("action", &[Type(Is::String), Enum(&["reached", "completed"])]),
        ("email", &[Type(Is::String), MaxLength(255), Format("email", is_email)]),
        ("wallet", &[Type(Is::String), MaxLength(255)]),
        ("source", &[Type(Is::String), MaxLength(50)]),
        ("metadata", &[Type(Is::Object)]),
    ]),
];

pub(super) struct Event {
    /// The address if there is one, since that is what ties a person's wallets together.
    pub(super) user: UserKey,
    /// Other names of the same person: events that bring only these are this user's too.
    pub(super) aliases: Vec<UserKey>,
    pub(super) email: Option<EmailAddress>,
    pub(super) checkpoint: Checkpoint,
}

impl Event {
    pub(super) fn parse(json: Json<'_>, now: Timestamp) -> Result<Self, SchemaError> {
        let body = schema::check_object(BODY, json)?;
        let number = body.get("checkpointId").and_then(Json::number);
        let is_reached = body.text("action").as_deref() == Some("reached");
        let wallet = body.text("wallet").filter(|wallet| !wallet.trim().is_empty());
        let email = body.text("email").and_then(|text| EmailAddress::parse(&text));

        let identifier = UserKey::new(&body.text("userIdentifier").unwrap_or_default());
        let user = email.as_ref().map_or(identifier.clone(), |email| UserKey::new(email.as_str()));
        let is_by_email = email.is_some() || body.text("identifierType").as_deref() == Some("email");
        let mut aliases: Vec<_> = std::iter::once(identifier).chain(wallet.as_deref().map(UserKey::new)).collect();
        aliases.retain(|alias| is_by_email && *alias != user);
        aliases.dedup();

        let checkpoint = Checkpoint {
            number: (1..=LAST_CHECKPOINT).find(|&whole| Some(f64::from(whole)) == number).unwrap_or_default(),
            reached_at: is_reached.then_some(now),
            completed_at: (!is_reached).then_some(now),
            wallet,
            source: body.text("source"),
            metadata: body.get("metadata").map(|metadata| metadata.source().to_owned()),
        };
        Ok(Self { user, aliases, email, checkpoint })
    }
}
