//! No identity, code or Matrix proof is used twice, and no user passes the session limit.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use futures_util::future::join_all;
use serde_json::{Value, json};

use super::{Ending, persist};
use crate::support::email::{Challenge, code_in};
use crate::support::onboarding::reached;
use crate::support::wallet::{Login, MATRIX_LOGIN, identity_path};
use crate::support::{HOUR, Stack, text, within};

pub(super) async fn identity(stack: &Stack) -> Option<Ending> {
    let login = Login::new();
    let path = identity_path(&persist(async || login.store_identity(stack).await).await.0.expect(201));
    let takes = join_all((0..3).map(|_| persist(async || stack.get(&path).await))).await;
    match takes.iter().filter(|(answer, _)| answer.status == 200).count() {
        1 => Some(Ending::Completed),
        0 if takes.iter().any(|(_, was_stopped)| *was_stopped) => Some(Ending::StoppedWhileAnswering),
        winners => panic!("an identity was handed out {winners} times"),
    }
}

pub(super) async fn matrix(stack: &Stack) -> Option<Ending> {
    let body = Login::new().matrix_login(stack.advance(0).await);
    let logins = join_all((0..3).map(|_| persist(async || stack.post(MATRIX_LOGIN, &body).await))).await;
    let tokens: BTreeSet<_> = logins.iter().filter_map(|(answer, _)| answer.json["access_token"].as_str()).collect();
    assert!(tokens.len() <= 1, "one proof got {} tokens", tokens.len());
    tokens.first().map(|_| Ending::Completed)
}

/// Three codes, each tried by two devices at once, for a user who may have two sessions.
pub(super) async fn email(stack: &Stack, number: u64) -> Option<Ending> {
    let email = format!("user{number}@example.com");
    let mut challenges = Vec::<Challenge>::new();
    for _ in 0..3 {
        let id = stack.send_code(&email).await.json["challenge_id"].as_str()?.to_owned();
        let new_code = async || {
            let mails = stack.get(&format!("/_local/mail?to={email}")).await.json;
            mails.as_array()?.iter().map(code_in).find(|code| challenges.iter().all(|earlier| earlier.code != *code))
        };
        let code = within(Duration::from_secs(6), new_code).await?;
        challenges.push(Challenge { id, code });
    }

    let confirm =
        async |challenge: &Challenge, device: u8| persist(async || stack.confirm(challenge, device).await).await.0;
    let mut sessions = 0;
    for answers in
        join_all(challenges.iter().map(|challenge| join_all([confirm(challenge, 1), confirm(challenge, 2)]))).await
    {
        assert!(answers.iter().all(|answer| [200, 409, 410].contains(&answer.status)), "{answers:?}");
        let opened = answers.iter().filter(|answer| answer.status == 200).count();
        assert!(opened <= 1, "a code of {email} was used twice");
        sessions += opened;
    }
    assert_eq!(sessions, 2, "{email} has the wrong number of sessions");
    Some(Ending::Completed)
}

/// What the clients were told is one witness; the table is the other.
pub(super) async fn check_session_counts(stack: &Stack) {
    let mut scan = json!({ "TableName": "AccountsTable" });
    let (mut counted, mut stored) = (BTreeMap::new(), BTreeMap::new());
    loop {
        let mut page = stack.dynamodb("Scan", &scan).await;
        for item in page["Items"].as_array().unwrap() {
            if let Some(count) = item["active_sessions"]["N"].as_str() {
                counted.insert(text(&item["user_id"]["S"]), count.parse::<u32>().unwrap());
            } else if item["status"]["S"] == "active" {
                *stored.entry(text(&item["user_id"]["S"])).or_insert(0) += 1;
            }
        }
        match page["LastEvaluatedKey"].take() {
            Value::Null => break,
            key => scan["ExclusiveStartKey"] = key,
        }
    }
    assert!(!stored.is_empty() && stored.values().all(|sessions| *sessions <= 2));
    assert_eq!(stored, counted);
}

pub(super) async fn onboarding(stack: &Stack, number: u64) -> Option<Ending> {
    let (email, wallet) = (format!("newcomer{number}@example.com"), format!("0x{number}"));
    let mut link = reached(3, &email);
    link["wallet"] = json!(wallet);
    let last = json!({ "checkpointId": 5, "userIdentifier": wallet, "identifierType": "wallet", "action": "reached" });
    let events = [reached(2, &email), link, last];
    for (answer, _) in join_all(events.iter().map(|event| persist(async || stack.try_record(event).await))).await {
        answer.expect(200);
    }
    stack.post("/_local/schedules/run", &Value::Null).await;
    Some(Ending::Completed)
}

pub(super) async fn check_onboarding(stack: &Stack, users: u64) {
    stack.advance(12 * HOUR).await;
    let pending = stack.pending().await;
    assert_eq!((pending.as_object().unwrap().len(), &pending["CP5 - seq 1"]["count"]), (1, &json!(users)), "{pending}");
}
