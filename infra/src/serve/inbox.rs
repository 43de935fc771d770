//! Catches the mail that would go through SES, and shows it.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use axum::extract::{RawQuery, State};
use axum::response::{Html, IntoResponse};
use axum::routing::get;
use axum::{Json, Router};
use minijinja::value::Serde;
use percent_encoding::percent_decode_str;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::Stack;
use super::controls::Failure;
use crate::template::{one_or_many, plain};

/// A list of the newest mails, beside one list for each address.
const ALL: &str = "mail";
const SHOWN: usize = 50;

#[derive(Serialize, Deserialize)]
struct Mail {
    to: String,
    subject: String,
    text: String,
    html: String,
    from: String,
    headers: BTreeMap<String, String>,
    received_at: String,
}

pub(super) fn routes() -> Router<&'static Stack> {
    Router::new().route("/inbox", get(page)).route("/mail", get(list))
}

/// Takes the body of an SES `SendEmail` call, and gives the message's id.
pub(super) fn catch(stack: &Stack, call: &Value) -> Result<String> {
    let message = &call["Content"]["Simple"];
    let recipients = one_or_many(&call["Destination"]["ToAddresses"]);
    ensure!(message.is_object() && recipients.len() == 1, "not a simple mail to one address");
    let header = |header: &Value| (plain(&header["Name"]), plain(&header["Value"]));
    let mail = Mail {
        to: plain(&recipients[0]),
        subject: plain(&message["Subject"]["Data"]),
        text: plain(&message["Body"]["Text"]["Data"]),
        html: plain(&message["Body"]["Html"]["Data"]),
        from: plain(&call["FromEmailAddress"]),
        headers: one_or_many(&message["Headers"]).iter().map(header).collect(),
        received_at: stack.clock.now().to_iso(),
    };
    let id = format!("{} {}", mail.received_at, uuid::Uuid::new_v4());
    stack.database.keep(&list_of(&mail.to), &id, &mail)?;
    stack.database.keep(ALL, &id, &mail)?;
    Ok(id)
}

fn list_of(address: &str) -> String {
    format!("mail to {}", address.trim().to_lowercase())
}

/// Newest first.
fn find(stack: &Stack, query: Option<&str>) -> Result<(String, Vec<Mail>)> {
    // Not read as a form: a `+` typed in an address is a plus, and an address has no spaces.
    let to = query.unwrap_or_default().split('&').find_map(|pair| pair.strip_prefix("to=")).unwrap_or_default();
    let to = percent_decode_str(to).decode_utf8_lossy().into_owned();
    let mut mails: Vec<Mail> = stack.database.list(&if to.is_empty() { ALL.to_owned() } else { list_of(&to) })?;
    mails.reverse();
    Ok((to, mails))
}

async fn list(State(stack): State<&'static Stack>, RawQuery(query): RawQuery) -> Result<Json<Vec<Mail>>, Failure> {
    Ok(Json(find(stack, query.as_deref())?.1))
}

async fn page(State(stack): State<&'static Stack>, RawQuery(query): RawQuery) -> Result<impl IntoResponse, Failure> {
    let (to, mails) = find(stack, query.as_deref())?;
    let values = json!({ "to": to, "total": mails.len(), "mails": mails[..mails.len().min(SHOWN)] });
    let html =
        minijinja::Environment::new().render_named_str("inbox.html", include_str!("inbox.html"), Serde(&values))?;
    Ok((
        [("content-security-policy", "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'")],
        Html(html),
    ))
}
