//! Users and their device sessions, in the accounts table.

use aws_sdk_dynamodb::types::TransactWriteItem;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::platform::mail::{EmailAddress, Language};
use crate::platform::table::{ItemKey, Query, Table};
use crate::platform::{Environment, FromEnvironment, Outage, SettingError, Timestamp, back_off};

/// How often a transaction is decided afresh after others got in its way.
pub(super) const TRANSACTION_TRIES: u32 = 12;

/// What is known of an address. It can be blocked before it ever has a user.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Standing {
    pub(super) user_id: Option<Uuid>,
    pub(super) blocked: bool,
    pub(super) active_sessions: u32,
}

#[derive(Serialize, Deserialize)]
pub(super) struct User {
    pub(super) id: Uuid,
    pub(super) email: EmailAddress,
    pub(super) preferred_language: Language,
    pub(super) time_zone: String,
    pub(super) created_at: Timestamp,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Status {
    Active,
    Revoked,
}

#[derive(Serialize, Deserialize)]
pub(super) struct DeviceSession {
    pub(super) id: Uuid,
    pub(super) user_id: Uuid,
    pub(super) email: EmailAddress,
    pub(super) public_key: String,
    pub(super) status: Status,
    pub(super) created_at: Timestamp,
}

/// Leads from a session's id to its user. An index could lag, and miss a session just made.
#[derive(Serialize, Deserialize)]
struct Owner {
    user_id: Uuid,
}

fn standing_key(email: &EmailAddress) -> ItemKey {
    ItemKey::sorted(format!("address#{}", email.as_str()), "standing")
}

fn user_key(user_id: Uuid) -> ItemKey {
    ItemKey::sorted(format!("user#{user_id}"), "profile")
}

fn session_key(user_id: Uuid, id: Uuid) -> ItemKey {
    ItemKey::sorted(format!("user#{user_id}"), format!("session#{id}"))
}

fn owner_key(id: Uuid) -> ItemKey {
    ItemKey::sorted(format!("session#{id}"), "owner")
}

pub(super) fn contended() -> Outage {
    Outage::new("DynamoDB", "a transaction kept being cancelled")
}

pub(super) struct Accounts(Table);

impl FromEnvironment for Accounts {
    fn from_environment(env: &Environment) -> Result<Self, SettingError> {
        Table::accounts(env).map(Self)
    }
}

impl Accounts {
    pub(super) async fn standing(&self, email: &EmailAddress) -> Result<Standing, Outage> {
        Ok(self.0.get(&standing_key(email)).await?.unwrap_or_default())
    }

    pub(super) async fn user(&self, user_id: Uuid) -> Result<Option<User>, Outage> {
        self.0.get(&user_key(user_id)).await
    }

    pub(super) async fn session(&self, id: Uuid) -> Result<Option<DeviceSession>, Outage> {
        let Some(Owner { user_id }) = self.0.get(&owner_key(id)).await? else { return Ok(None) };
        self.0.get(&session_key(user_id, id)).await
    }

    /// A user's sessions in the order of their ids, from the one after `after`.
    pub(super) fn sessions(&self, user_id: Uuid, after: Option<Uuid>) -> Query<'_> {
        let query = self.0.query("#pk = :user AND begins_with(#sk, :session)");
        let start = after.map(|id| session_key(user_id, id));
        query.with(":user", format!("user#{user_id}")).with(":session", "session#").after(start.as_ref())
    }

    /// In one transaction: uses the code up, checks the block and the limit, and creates the
    /// session and, the first time, the user. False if something had changed meanwhile.
    pub(super) async fn open_session(
        &self,
        use_code: TransactWriteItem,
        session: &DeviceSession,
        new_user: Option<&User>,
        limit: u32,
    ) -> Result<bool, Outage> {
        let count = (self.0.update(&standing_key(&session.email), "#user_id = :user", "ADD #active_sessions :one"))
            .only_if(
                "(attribute_not_exists(#user_id) OR #user_id = :user) AND (attribute_not_exists(#blocked) OR #blocked = :no) \
                 AND (attribute_not_exists(#active_sessions) OR #active_sessions < :limit)",
            )
            .with(":user", session.user_id)
            .with(":one", 1)
            .with(":no", false)
            .with(":limit", limit);
        let mut writes = vec![
            use_code,
            count.in_transaction(),
            self.0.put(&session_key(session.user_id, session.id), session).in_transaction(),
            self.0.put(&owner_key(session.id), &Owner { user_id: session.user_id }).in_transaction(),
        ];
        writes.extend(new_user.map(|user| self.0.put(&user_key(user.id), user).in_transaction()));
        self.0.transact(writes).await
    }

    /// Revokes a session and frees its place under the limit, once however often it is asked.
    pub(super) async fn revoke(&self, session: &DeviceSession) -> Result<(), Outage> {
        let key = session_key(session.user_id, session.id);
        let mut status = session.status;
        for tries in 0..TRANSACTION_TRIES {
            if status == Status::Revoked {
                return Ok(());
            }
            let mark = (self.0.update(&key, "#status = :revoked", "").only_if("#status = :active"))
                .with(":revoked", Status::Revoked)
                .with(":active", Status::Active);
            let count =
                self.0.update(&standing_key(&session.email), "", "ADD #active_sessions :less").with(":less", -1);
            if self.0.transact(vec![mark.in_transaction(), count.in_transaction()]).await? {
                return Ok(());
            }
            back_off(tries).await;
            status = self.0.get::<DeviceSession>(&key).await?.map_or(Status::Revoked, |session| session.status);
        }
        Err(contended())
    }

    /// Gives the address's user, if it has one.
    pub(super) async fn set_blocked(&self, email: &EmailAddress, blocked: bool) -> Result<Option<Uuid>, Outage> {
        let write = self.0.update(&standing_key(email), "#blocked = :blocked", "").with(":blocked", blocked);
        Ok(write.run::<Standing>().await?.into_item().and_then(|standing| standing.user_id))
    }
}
